//! Boot files for 2.x, whose loader can give up if it adds a name while a local channel is being opened.

use crate::command::read;
use crate::{Folder, SORTING_LINE, copy_of, run, sorting_line};

const START: &str = r#"Action="START""#;

fn resource(name: &str) -> String {
    let create = |resource: &str, name: &str, of: &str| {
        format!(
            "{resource};<Request ID=\"1\" Action=\"CREATE\"><FB Name=\"{name}\" Type=\"{of}\" /></Request>\n"
        )
    };
    create("", name, "EMB_RES")
        + &create(name, "Clock", "E_CYCLE")
        + &create(name, "W", "E_DELAY")
        + &format!("{name};<Request ID=\"1\" {START}/>\n")
}

fn contract(name: &str) -> String {
    format!(
        "[components.{name}]\ninputs = 'i{name}'\noutputs = 'o{name}'\ndevice = 'd'\nresource = '{name}'
         properties.latency = {{ mean = '5 ms', std_dev = '1 ms', start = 'Clock.EO', finish = 'W.EO' }}
         [contracts.of_{name}]\ninputs = 'i{name}'\noutputs = 'o{name}'\nlimit = '15 ms'\n"
    )
}

/// Each with the resource that opens it.
fn channels(boot_file: &str) -> Vec<(&str, &str)> {
    let mut channels = Vec::new();
    for line in boot_file.lines() {
        if let Some((_, rest)) = line.split_once("loc[") {
            let (resource, name) = (line.split(';').next(), rest.split(']').next());
            channels.extend(resource.zip(name));
        }
    }
    assert!(!channels.is_empty());
    channels
}

#[test]
fn nothing_is_created_after_the_first_start_and_the_users_order_is_kept() {
    let late_write = "A;<Request ID=\"1\" Action=\"WRITE\"><Connection Source=\"T#1s\" Destination=\"W.DT\" /></Request>";
    let (folder, head) = (Folder::new(), "devices.d.address = '127.0.0.1:1'\n");
    let plant = folder.write(
        "plant.toml",
        head.to_owned() + &contract("A") + &contract("B"),
    );
    let generate = |text: &str| {
        let (file, out) = (folder.write("forte.fboot", text), folder.path("out"));
        run(&["generate", &plant, "--out", &out, "--boot", &file]).ok();
        read(format!("{out}/forte.fboot"))
    };
    let made = generate(&format!("{}{late_write}\n{}", resource("A"), resource("B")));

    let (building, running) = made.split_once(START).unwrap();
    assert!(!running.contains("CREATE"));
    for (_, name) in channels(&made) {
        assert!(building.contains(&format!("FB Name=\"{name}\"")), "{name}");
    }
    let users = running.lines().skip(1).filter(|it| !it.starts_with("FC_"));
    let start = |name: &str| format!("{name};<Request ID=\"1\" {START}/>");
    assert_eq!(
        Vec::from_iter(users),
        [&start("A"), late_write, &start("B")]
    );
    assert_eq!(generate(&made), made);
}

#[test]
fn a_pushed_resource_creates_the_name_of_each_channel_that_it_opens() {
    let copy = copy_of(format!("{SORTING_LINE}/4diac-2x"));
    let plant = copy.write("plant.toml", sorting_line().replace("\"Line.", "\""));
    let project = copy.path("project");
    run(&["push", &plant, "--project", &project]).ok();
    let made = run(&["init", &project, "--boot-file", "bs"]).ok().stdout;

    assert!(!made.split_once(START).unwrap().1.contains("CREATE"));
    for (resource, name) in channels(&made) {
        let creates_it = |line: &str| {
            line.starts_with(&format!("{resource};")) && line.contains(&format!(".{name}\" Type="))
        };
        assert!(made.lines().any(creates_it), "{name} in {resource}");
    }
}

#[test]
fn a_boot_file_that_would_report_to_a_remote_devices_own_loopback_is_warned_of() {
    let folder = Folder::new();
    let text = format!("devices.d.address = '192.0.2.7:61499'\n{}", contract("A"));
    let plant = folder.write("plant.toml", text);
    let (boot, out) = (folder.write("d.fboot", resource("A")), folder.path("out"));
    run(&["generate", &plant, "--out", &out, "--boot", &boot]).fails(0, &["its own loopback"]);
}
