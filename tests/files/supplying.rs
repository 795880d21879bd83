//! A pushed project has every type and library that its observers need, and keeps the IDE's rules.

use crate::ide_rules::{Types, errors};
use crate::{Folder, Ran, SORTING_LINE, copy_of, files, read, run, sorting_line};

const BLOCKS: usize = 200;

/// A project of one resource with counters `B0`, `B1` and so on, and no type file.
fn project(is_v3: bool) -> Folder {
    let [system, events] = ["iec61499::system::", "iec61499::events::"]
        .map(|package| if is_v3 { package } else { "" });
    let mut blocks = String::new();
    for at in 0..=BLOCKS {
        blocks += &format!("\n<FB Name=\"B{at}\" Type=\"{events}E_CTU\"/>");
    }
    let folder = Folder::new();
    let resource = format!(
        "<Resource Name=\"RES\" Type=\"{system}EMB_RES\"><FBNetwork>{blocks}\n</FBNetwork></Resource>"
    );
    folder.write(
        "project/a.sys",
        format!("<System Name=\"a\"><Device Name=\"d\">{resource}</Device></System>"),
    );
    folder
}

/// `properties` is for each component, with `<` for its first block and `>` for its last.
fn plant(name: &str, length: usize, properties: &str, contract: &str) -> String {
    let mut text = format!(
        "format = 2\nname = '{name}'\ndevices.d.address = '127.0.0.1:1'\n\
         [contracts.{name}]\ninputs = 's0'\noutputs = 's{length}'\n{contract}\n"
    );
    for at in 0..length {
        let own = properties
            .replace('<', &format!("B{at}"))
            .replace('>', &format!("B{}", at + 1));
        text += &format!(
            "[components.C{at}]\ninputs = 's{at}'\noutputs = 's{}'\ndevice = 'd'\nresource = 'RES'\n{own}\n",
            at + 1
        );
    }
    text
}

fn latency(more: &str) -> String {
    let keys = [
        "mean = '100 ms', std_dev = '5 ms', start = '<.CUO', finish = '>.CUO'",
        more,
    ];
    format!(
        "properties.latency = {{ {} }}",
        keys.join(", ").trim_end_matches(", ")
    )
}

fn plain(name: &str) -> String {
    plant(name, 1, &latency(""), "limit = '60 s'")
}

fn push(folder: &Folder, plant: &str, flags: &[&str]) -> Ran {
    let (plant, project) = (folder.write("plant.toml", plant), folder.path("project"));
    run(&[&["push", &plant, "--project", &project], flags].concat())
}

#[track_caller]
fn assert_accepted(folders: [Folder; 2], plants: [&str; 2]) {
    let before = folders
        .each_ref()
        .map(|folder| files(folder.path("project")));
    for (folder, plant) in folders.iter().zip(plants) {
        push(folder, plant, &[]).ok();
    }
    let [v2, v3] = folders.each_ref().map(|folder| folder.path("project"));
    let found = [errors(&v2, None), errors(&v3, Some(&Types::of(&v2)))].concat();
    assert!(found.is_empty(), "{}\n{}", plants[0], found.join("\n"));
    for ((folder, plant), before) in folders.iter().zip(plants).zip(before) {
        push(folder, plant, &[]).fails(0, &["nothing to change"]);
        push(folder, plant, &["--remove"]).ok();
        assert_eq!(files(folder.path("project")), before);
    }
}

#[test]
fn every_shape_of_observer_keeps_the_rules_of_both_generations() {
    let sampled = "properties.parts = { mean = 5, std_dev = 1, sample = '<.CUO', value = '<.CV' }";
    let (time, count) = ("limit = '60 s'", "property = 'parts'\nlimit = 1000");
    let shapes = [
        (1, latency(""), time),
        (40, latency(""), time),
        (2, latency("in_flight = 3"), time),
        (
            2,
            latency("in_flight = 3, start_key = '<.CV', finish_key = '>.CV'"),
            time,
        ),
        (2, latency("rejects = ['<.RO']"), time),
        (2, sampled.into(), count),
    ];
    for (length, properties, contract) in shapes {
        for report in ["all", "violations"] {
            let plant = plant(
                "c",
                length,
                &properties,
                &format!("{contract}\nreport = '{report}'"),
            );
            assert_accepted([project(false), project(true)], [&plant; 2]);
        }
    }
    let largest = plant("c", BLOCKS, &latency(""), time);
    assert_accepted([project(false), project(true)], [&largest; 2]);
    // It has hops and an assumption.
    let copies =
        ["2x", "3x"].map(|generation| copy_of(format!("{SORTING_LINE}/4diac-{generation}")));
    assert_accepted(
        copies,
        [&sorting_line().replace("\"Line.", "\""), &sorting_line()],
    );
}

#[test]
fn the_rules_find_what_is_broken_on_purpose() {
    let [v2, v3] = [false, true].map(project);
    for folder in [&v2, &v3] {
        push(folder, &plain("c"), &[]).ok();
    }
    let standard = Types::of(&v2.path("project"));
    let observer = "forte-contracts/FC_c_C0_SUB.sub";
    for (file, from, to, rule) in [
        ("MANIFEST.MF", "\"events\"", "\"other\"", "missing type"),
        (observer, "EDGE", "Overlap", "bad name"),
        (observer, "EDGE", "Open", "name used twice"),
        (
            observer,
            "Type=\"TIME\"",
            "Type=\"ANY\"",
            "generic at both ends",
        ),
        (observer, "WATCH.PT", "WATCH.IN", "two sources"),
        (observer, "<Identification", "<Identity", "unknown element"),
    ] {
        let name = format!("project/{file}");
        let text = read(v3.path(&name));
        v3.write(&name, text.replace(from, to));
        let found = errors(&v3.path("project"), Some(&standard));
        assert!(
            found.iter().any(|error| error.contains(rule)),
            "{rule}: {found:?}"
        );
        v3.write(&name, text);
    }
}

#[test]
fn what_another_plant_or_the_user_has_come_to_need_stays() {
    for (is_v3, used) in [(false, "F_GT"), (true, "iec61131::comparison::F_GT")] {
        let folder = project(is_v3);
        let before = files(folder.path("project"));
        push(&folder, &plain("one"), &[]).ok();
        let with_one = files(folder.path("project"));
        push(&folder, &plain("two"), &[]).ok();
        push(&folder, &plain("two"), &["--remove"]).ok();
        assert_eq!(files(folder.path("project")), with_one);

        let sub = format!(
            "<SubAppType Name=\"Mine\"><SubAppNetwork><FB Name=\"X\" Type=\"{used}\"/></SubAppNetwork></SubAppType>"
        );
        let mine = folder.write("project/Mine.sub", sub);
        push(&folder, &plain("one"), &["--remove"]).ok();
        let mut left = files(folder.path("project"));
        left.retain(|name, _| {
            !before.contains_key(name) && !name.ends_with('/') && name != "Mine.sub"
        });
        let kept = if is_v3 {
            "MANIFEST.MF"
        } else {
            "forte-contracts/F_GT.fbt"
        };
        assert_eq!(Vec::from_iter(left.keys()), [kept]);

        std::fs::remove_file(mine).unwrap();
        push(&folder, &plain("one"), &["--remove"]).ok();
        assert_eq!(files(folder.path("project")), before);
    }
}

#[test]
fn a_supplied_type_gives_way_to_the_real_one() {
    let folder = project(false);
    push(&folder, &plain("c"), &[]).ok();
    let supplied = folder.path("project/forte-contracts/E_SWITCH.fbt");
    let real = read(&supplied).replace("forte-contracts", "4diac");
    folder.write("project/library/E_SWITCH.fbt", real);
    folder.write(
        "project/library/Edge.fbt",
        "<FBType><FBNetwork><FB Type='E_SWITCH'/></FBNetwork></FBType>",
    );
    push(&folder, &plain("c"), &[]).fails(0, &[&format!("removed {supplied}")]);
    push(&folder, &plain("c"), &[]).fails(0, &["nothing to change"]);
}

/// FORTE 2.x would give the tap zeros, and every value would be `met`.
#[test]
fn on_2x_a_generic_output_that_nothing_gives_a_type_is_refused() {
    let sampled =
        "properties.parts = { mean = 5, std_dev = 1, sample = 'Sum.CNF', value = 'Sum.OUT' }";
    let plant = plant("c", 1, sampled, "property = 'parts'\nlimit = 1000");
    for (is_v3, target, code) in [
        (false, "", 2),
        (false, "Big.IN1", 2),
        (false, "B0.PV", 0),
        (true, "", 0),
    ] {
        let folder = project(is_v3);
        let mut more = String::from("<FB Name='Sum' Type='F_ADD'/><FB Name='Big' Type='F_GT'/>");
        if !target.is_empty() {
            more += &format!(
                "<DataConnections><Connection Source='Sum.OUT' Destination='{target}'/></DataConnections>"
            );
        }
        let system = read(folder.path("project/a.sys"));
        folder.write(
            "project/a.sys",
            system.replace("</FBNetwork>", &(more + "</FBNetwork>")),
        );
        let phrase = if code == 0 {
            "taken for a number"
        } else {
            "has no type"
        };
        push(&folder, &plant, &[]).fails(code, &["`Sum.OUT`", phrase]);
    }
}

const MANIFEST: &str = "<?xml version=\"1.0\"?>\r\n<Manifest Scope=\"Project\">\r\n  <Dependencies>\r\n    \
    <Required SymbolicName=\"events\" Version=\"3.0.0\"/>\r\n  </Dependencies>\r\n</Manifest>\r\n";

#[test]
fn a_manifest_gets_only_the_libraries_that_it_lacks_and_is_restored_to_the_byte() {
    let folder = project(true);
    let manifest = folder.write("project/MANIFEST.MF", MANIFEST);
    push(&folder, &plain("c"), &[]).ok();
    for library in ["core", "events", "iec61131-3", "net", "system"] {
        assert_eq!(
            read(&manifest)
                .matches(&format!("Name=\"{library}\""))
                .count(),
            1
        );
    }
    push(&folder, &plain("c"), &["--remove"]).ok();
    assert_eq!(read(&manifest), MANIFEST);
}

#[test]
fn a_broken_manifest_does_not_keep_the_observers_in() {
    let folder = project(true);
    let manifest = folder.write("project/MANIFEST.MF", "<Manifest>");
    let before = files(folder.path("project"));
    folder.write("project/MANIFEST.MF", MANIFEST);
    push(&folder, &plain("c"), &[]).ok();
    folder.write("project/MANIFEST.MF", "<Manifest>");
    push(&folder, &plain("c"), &["--remove"]).fails(0, &[&manifest, "left as it is"]);
    assert_eq!(files(folder.path("project")), before);
}

#[test]
fn observers_that_were_pushed_under_another_name_are_pointed_out() {
    let folder = project(false);
    let renamed = plain("one").replace("name = 'one'", "name = 'other'");
    assert_eq!(push(&folder, &renamed, &["--remove"]).ok().stderr, "");
    push(&folder, &plain("one"), &[]).ok();
    let pushed = files(folder.path("project"));
    push(&folder, &renamed, &["--remove"]).fails(0, &["not those of a plant named `other`"]);
    push(&folder, &renamed, &[]).fails(2, &["`push --remove` with the old one"]);
    assert_eq!(files(folder.path("project")), pushed);
}

#[test]
fn a_remote_device_that_would_report_to_its_own_loopback_is_warned_of() {
    let (folder, warning) = (project(false), "127.0.0.1:61550, its own loopback");
    let remote = plain("one").replace("127.0.0.1:1", "192.0.2.7:61499");
    push(&folder, &remote, &[]).fails(0, &[warning]);
    let reachable = format!("monitor.listen = '192.0.2.1:61550'\n{remote}");
    for plant in [plain("one"), reachable] {
        assert!(!push(&folder, &plant, &[]).ok().stderr.contains("loopback"));
    }
}

#[test]
fn a_supplied_type_that_was_moved_is_no_observer_of_another_plant() {
    let folder = project(true);
    let manifest = folder.write("project/MANIFEST.MF", MANIFEST);
    push(&folder, &plain("c"), &[]).ok();
    let types = files(folder.path("project/forte-contracts"));
    let supplied = types.keys().find(|name| name.starts_with("PUBLISH_"));
    let supplied = folder.path(&format!("project/forte-contracts/{}", supplied.unwrap()));
    std::fs::rename(supplied, folder.path("project/Moved.fbt")).unwrap();
    push(&folder, &plain("c"), &["--remove"]).ok();
    assert!(!read(&manifest).contains("iec61131-3"));
}

#[test]
fn what_cannot_be_supplied_is_refused_before_anything_is_written() {
    let other = "<FBType Name=\"E_SWITCH\"><CompilerInfo packageName=\"iec61499::events\"/><InterfaceList/></FBType>";
    let copy = other.replace("E_SWITCH", "E_TRAIN");
    for (is_v3, file, text, cause) in [
        (false, "E_SWITCH.fbt", other, "lacks EI"),
        (true, "E_TRAIN.fbt", &copy, "its own copy"),
        (
            true,
            "MANIFEST.MF",
            &MANIFEST.replace("3.0.0", "1.0.0"),
            "has 1.0.0",
        ),
        (true, "MANIFEST.MF", "<Manifest>", "never closed"),
    ] {
        let folder = project(is_v3);
        folder.write(&format!("project/{file}"), text);
        let before = files(folder.path("project"));
        push(&folder, &plain("c"), &[]).fails(2, &[file, cause]);
        assert_eq!(files(folder.path("project")), before);
    }
}
