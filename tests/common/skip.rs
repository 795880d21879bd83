//! Tests that cannot run here. The test runner has no word for them but `ok`, so they say it themselves.

use std::io::Write;

/// Prints past the test runner, which keeps what a passing test prints to itself.
pub fn announce(word: &str, why: &str) {
    let thread = std::thread::current();
    let line = format!("{word}: {}: {why}\n", thread.name().unwrap_or("a test"));
    std::io::stderr().write_all(line.as_bytes()).ok();
}

/// For a test that needs something which `.ci/run` provides. There, it is a failure.
#[track_caller]
pub fn skip_for_want_of(what: &str) {
    assert!(
        std::env::var_os("FORTE_CONTRACTS_NO_SKIPS").is_none(),
        "this test needs {what}"
    );
    announce("skipped", &format!("it needs {what}"));
}
