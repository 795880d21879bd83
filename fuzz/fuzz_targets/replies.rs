#![no_main]
use forte_contracts::unstable::Reply;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(reply) = Reply::parse(format!("<Response{text}")) {
        std::hint::black_box((
            reply.refusal(),
            reply.looks_whole(),
            reply.value(),
            reply.types(),
        ));
        assert!(
            reply.blocks().len() + reply.connections().len() + reply.watches().len() <= text.len()
        );
    }
});
