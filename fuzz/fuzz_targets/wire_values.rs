#![no_main]
use forte_contracts::unstable::wire;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Some(values) = wire::decode(data) {
        assert_eq!(
            wire::decode(&wire::encode(&values)).map(|again| again.len()),
            Some(values.len())
        );
    }
});
