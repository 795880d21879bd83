#![no_main]
use forte_contracts::unstable::{Request, Source, boot};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(lines) =
        Source::decode("fuzz.fboot".as_ref(), data).and_then(|source| boot::parse(&source))
    else {
        return;
    };
    std::hint::black_box(boot::networks(&lines));
    for line in lines
        .iter()
        .filter(|line| !matches!(line.request, Request::Other { .. }))
    {
        assert_eq!(
            Request::parse(&line.request.to_xml(1)).as_ref(),
            Ok(&line.request)
        );
    }
});
