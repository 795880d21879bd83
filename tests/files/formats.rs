//! Files that released versions stored. They have to open in every later one.

use crate::command::{Folder, read, run};
use crate::{copy_of, files, thresholds};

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

const PLANT_2: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/plant-2.toml");

#[test]
fn a_plant_file_of_format_2_gives_each_route_thresholds_that_fit_in_toml_and_automationml() {
    let folder = Folder::new();
    let export = folder.path("plant.aml");
    let planned = run(&["plan", "--json", PLANT_2, "--export", &export]).json();
    let steps = planned["contracts"][0]["components"].as_array().unwrap();
    let threshold = |step: &serde_json::Value| step["threshold"].as_f64().unwrap();
    assert_eq!(steps[3]["name"], "(Box | Wrap)");
    for last in steps[3]["parts"].as_array().unwrap() {
        assert!(steps[..3].iter().chain([last]).map(threshold).sum::<f64>() <= 95.0 + 1e-9);
    }
    assert_eq!(run(&["plan", "--json", &export]).json(), planned);
    let back = folder.write("back.toml", run(&["init", &export]).ok().stdout);
    for (plant, out) in [(PLANT_2, "toml"), (&export, "aml"), (&back, "back")] {
        run(&["generate", plant, "--out", &folder.path(out)]).ok();
        assert_eq!(files(folder.path(out)), files(folder.path("toml")));
    }
}

#[test]
fn the_keys_of_format_2_are_refused_in_format_1_and_where_they_make_no_sense() {
    let folder = Folder::new();
    for (from, to, phrase) in [
        ("format = 2", "format = 1", "format = 2"),
        ("\"Wrap\"]]", "\"Warp\"]]", "did you mean `Wrap`"),
        (", \"Wrap\"]]", "]]", "two components or more"),
        ("[\"Sort.EO1\"]", "[\"Sort.EO0\"]", "already a pin"),
        ("reject_key = \"Kept.OUT\"", "", "`reject_key`"),
        ("\"dock\"\nfinish_", "\"deck\"\nfinish_", "deck"),
        (
            "merges = true",
            "merges = true, may_leave = true",
            "`merges` or `may_leave`",
        ),
        ("\"whole\"", "\"half\"", "sum"),
    ] {
        let plant = folder.write("plant.toml", read(PLANT_2).replacen(from, to, 1));
        run(&["plan", &plant]).fails(2, &["plant.toml:", phrase]);
    }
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

#[test]
fn a_project_with_an_observer_of_format_1_is_upgraded_or_cleared() {
    let plant = "devices.d0.address = \"127.0.0.1:1\"\n[components.W]\ninputs = \"i\"\noutputs = \"o\"\ndevice = \"d0\"\nresource = \"RES\"\n\
        properties.latency = { mean = \"9 ms\", std_dev = \"1 ms\", start = \"Clock.EO\", finish = \"W.EO\" }\n[contracts.line]\ninputs = \"i\"\noutputs = \"o\"\nlimit = \"1 s\"\n";
    let mut cleared = Vec::new();
    for upgrades_first in [false, true] {
        let copy = copy_of(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/tests/formats/project-1"
        ));
        let (plant, project) = (copy.write("plant.toml", plant), copy.path("project"));
        let deployed = || run(&["init", &project, "--boot-file", "d0"]).ok().stdout;
        assert!(deployed().contains("fc1 whole"));
        if upgrades_first {
            run(&["push", &plant, "--project", &project]).ok();
            assert!(deployed().contains("fc3 ") && !deployed().contains("fc1 "));
        }
        run(&["push", &plant, "--project", &project, "--remove"]).ok();
        assert!(!deployed().contains("FC_"));
        cleared.push(files(&project));
    }
    assert_eq!(cleared[0], cleared[1]);
    assert_eq!(Vec::from_iter(cleared[0].keys()), ["Line.sys"]);
}
