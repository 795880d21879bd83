#![no_main]
use forte_contracts::unstable::{Quantity, Value};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Some(value) = Value::parse(text) {
        assert_eq!(Value::parse(&value.literal()), Some(value));
    }
    assert!(Quantity::parse(text).map_or(true, |quantity| quantity.value.is_finite()));
});
