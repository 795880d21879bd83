//! Running the binary, and files for it to work on.

use serde_json::Value;
use std::path::Path;
use std::process::Command;

pub const BINARY: &str = env!("CARGO_BIN_EXE_forte-contracts");
pub const SORTING_LINE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/forte-configs/sorting-line");

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

pub fn run(arguments: &[&str]) -> Ran {
    let output = Command::new(BINARY).args(arguments).output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Ran {
        code: output.status.code().unwrap_or(-1),
        stdout: text(&output.stdout),
        stderr: text(&output.stderr),
    }
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        self.fails(0, &[])
    }

    /// Asserts the exit code, and that stdout or stderr holds each phrase.
    #[track_caller]
    pub fn fails(self, code: i32, phrases: &[&str]) -> Self {
        let says = |phrase: &&str| self.stderr.contains(phrase) || self.stdout.contains(phrase);
        assert!(
            self.code == code && phrases.iter().all(says),
            "expected {code} and {phrases:?}, got {}:\n{}{}",
            self.code,
            self.stdout,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok().stdout).unwrap()
    }
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().into()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        std::fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path
    }
}

pub fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap()
}

/// Asserts that a checked-in file holds `content`; with `FORTE_CONTRACTS_BLESS` set, makes it so.
#[track_caller]
pub fn assert_checked_in(path: &str, content: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(path);
    if std::env::var_os("FORTE_CONTRACTS_BLESS").is_some() {
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
    }
    assert_eq!(
        read(&path),
        content,
        "{} is out of date; FORTE_CONTRACTS_BLESS=1 rewrites it",
        path.display()
    );
}
