//! Files that released versions stored. They have to open in every later one.

use crate::command::{Folder, read, run};
use crate::thresholds;

const PLANT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/plant-1.toml");
const JOURNAL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/journal-1.sql");

#[test]
fn a_plant_file_of_format_1_gives_the_same_plan() {
    let planned = thresholds(&run(&["plan", "--json", PLANT]).json());
    assert_eq!(
        planned,
        [
            ("CP".into(), 1624.929),
            ("BS".into(), 60.407),
            ("EC".into(), 34.662)
        ]
    );
}

#[test]
fn a_journal_of_format_1_opens_whole() {
    let (folder, dump) = (Folder::new(), read(JOURNAL));
    let journal = folder.path("journal.sqlite");
    rusqlite::Connection::open(&journal)
        .unwrap()
        .execute_batch(&dump)
        .unwrap();
    let parse = |line: &str| serde_json::from_str::<serde_json::Value>(line).unwrap();
    let stored: Vec<_> = dump
        .lines()
        .filter_map(|line| Some(parse(&line[line.find("{\"event\"")?..])))
        .collect();
    let printed: Vec<_> = run(&["history", &journal, "--json"])
        .ok()
        .stdout
        .lines()
        .map(parse)
        .collect();
    assert!(stored.len() > 50);
    assert_eq!(printed, stored);

    let verdicts = |events: &[serde_json::Value]| {
        let verdict = |event: &serde_json::Value| {
            Some((event["cycle"].as_u64()?, event.get("verdict")?.clone()))
        };
        events
            .iter()
            .filter_map(verdict)
            .collect::<std::collections::BTreeMap<_, _>>()
    };
    let replayed: Vec<_> = run(&["replay", PLANT, &journal, "--json"])
        .ok()
        .stdout
        .lines()
        .map(parse)
        .collect();
    assert_eq!(verdicts(&replayed), verdicts(&stored));
}
