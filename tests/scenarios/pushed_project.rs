//! The sorting line with pushed observers, flattened as the IDE would and run.

use crate::support::command::{SORTING_LINE, read};
use crate::support::runtime::{free_port, host};
use crate::support::{Device, Folder, Monitor, run};

#[apply(scenario!)]
fn pushed_observers_run_and_are_not_doubled() {
    let (mut devices, folder) = ([(); 3].map(|()| Device::start()), Folder::new());
    let ip = |device: &Device| device.address.split(':').next().unwrap().to_owned();
    let moves = [
        (61501, devices[0].address.clone()),
        (61502, devices[1].address.clone()),
        (61503, devices[2].address.clone()),
        (61512, format!("{}:{}", ip(&devices[1]), free_port())),
        (61513, format!("{}:{}", ip(&devices[2]), free_port())),
        (61550, format!("{}:{}", host(), free_port())),
        (8061, "off".into()),
    ];
    let moved = |name: &str| {
        moves.iter().fold(
            read(format!("{SORTING_LINE}/{name}")),
            |text, (port, new)| text.replace(&format!("127.0.0.1:{port}"), new),
        )
    };
    let (generation, application) = if devices[0].is_v3 {
        ("3x", "\"Line.")
    } else {
        ("2x", "\"")
    };
    let plant = folder.write(
        "plant.toml",
        moved("plant.toml").replace("\"Line.", application),
    );
    let system = folder.write(
        "project/SortingLine.sys",
        moved(&format!("4diac-{generation}/SortingLine.sys")),
    );
    run(&["push", &plant, "--project", &folder.path("project")]).ok();
    for (device, name) in devices.iter_mut().zip(["cp", "bs", "ec"]).rev() {
        device.boot(Some(
            &run(&["init", &system, "--boot-file", name]).ok().stdout,
        ));
    }

    let mut monitor = Monitor::start(&plant, &[]);
    let total = monitor.take(2, serde_json::json!({"event": "verdict"}))[1]["total"].as_f64();
    assert!(
        total.is_some_and(|total| (1550.0..1800.0).contains(&total)),
        "{:?}",
        monitor.seen
    );
    // It reads the clocks now and then, which would disturb the commands.
    drop(monitor);
    run(&["status", &plant]).fails(0, &["from the project"]);
    run(&["deploy", &plant]).fails(0, &["nothing to change"]);
    run(&["undeploy", &plant]).fails(0, &["nothing to change"]);
}
