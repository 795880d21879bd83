//! `demo`

use crate::support::command::BINARY;
use crate::support::runtime::{image, is_simulated, runtime};
use crate::support::{Folder, Monitor};
use serde_json::json;
use std::process::Command;

#[apply(scenario!)]
fn the_demo_plays_all_its_acts_from_any_folder() {
    if image().is_some() {
        return crate::support::not_here("the demo starts binaries, not containers");
    }
    let (folder, forte) = (
        Folder::new(),
        if is_simulated() {
            vec![]
        } else {
            vec!["--forte".into(), runtime()]
        },
    );
    let mut demo = Monitor::spawn(
        Command::new(BINARY)
            .args(["demo", "--json", "--keep"])
            .args(forte)
            .current_dir(folder.path(""))
            .stderr(std::process::Stdio::null()),
    );
    assert!(demo.next(json!({"event": "ready"}))["dashboard"].is_string());
    demo.take(5, json!({"event": "verdict", "limit": 1730.0}));
    demo.next(json!({"event": "assumption", "mode": "slow"}));
    demo.next(json!({"event": "verdict", "limit": 2420.0}));
    while demo.next(json!({"verdict": "violated"}))["culprits"][0] != "CP -> BS" {}
    for act in [
        json!({"event": "sample", "component": "BS", "violated": true}),
        json!({"verdict": "absorbed"}),
        json!({"event": "overdue", "component": "EC"}),
        json!({"event": "action", "level": "EC", "outcome": "done"}),
    ] {
        assert!(!demo.all(act.clone()).is_empty(), "no {act}");
    }
    assert_eq!(
        (
            demo.end("INT"),
            std::fs::read_dir(folder.path("")).unwrap().count()
        ),
        (Some(0), 0)
    );
}
