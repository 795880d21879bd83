//! Other people's projects, boot files and AutomationML. Nothing here is ever loaded into a runtime.

use crate::projects::{complete, feeding, round_trip};
use crate::{copy_of, corpus, files, read, run};
use std::collections::BTreeSet;

#[test]
fn every_sample_gives_a_draft_except_the_class_libraries() {
    let Some(corpus) = corpus() else { return };
    let is_sample = |name: &String| {
        [".sys", ".fboot", ".aml"]
            .iter()
            .any(|ending| name.ends_with(ending))
    };
    let projects = [
        "skills-1x",
        "systemtests-1x",
        "counter-2x",
        "reference-examples-3x",
        "xquery-conveyor-3x",
        "distributed-3x",
    ]
    .map(|name| format!("4diac/{name}"));
    let mut drafts = 0;
    for name in files(&corpus).into_keys().filter(is_sample).chain(projects) {
        let ran = run(&["init", corpus.join(&name).to_str().unwrap()]);
        if ["Libs/", "Test4_SUC", "Component.aml", "suc-composition"]
            .iter()
            .any(|part| name.contains(part))
        {
            ran.fails(2, &["class library with no instances"]);
        } else {
            assert!(
                complete(&ran.ok().stdout).contains("[components."),
                "{name}"
            );
            drafts += 1;
        }
    }
    assert_eq!(drafts, 28);
}

/// The blocks and connections of one resource.
fn structure(boot_file: &str, resource: &str) -> BTreeSet<String> {
    let created = boot_file.lines().filter_map(|line| {
        line.strip_prefix(&format!("{resource};"))?
            .split_once("\"CREATE\">")
    });
    created.map(|(_, body)| body.replace(" />", "/>")).collect()
}

#[test]
fn names_on_the_runtime_are_those_in_the_ides_own_boot_files() {
    let Some(corpus) = corpus() else { return };
    for (project, device, resource, boot_file) in [
        ("counter-2x", "FORTE_PC", "EMB_RES", "counter-2x"),
        (
            "systemtests-1x",
            "Client",
            "multiDeviceStart",
            "multiDevice1",
        ),
        (
            "systemtests-1x",
            "MiddleSystem",
            "multiDeviceMiddle",
            "multiDevice2",
        ),
        ("systemtests-1x", "Server", "multiDeviceEnd", "multiDevice3"),
    ] {
        let ours = run(&[
            "init",
            corpus.join("4diac").join(project).to_str().unwrap(),
            "--boot-file",
            device,
        ])
        .ok()
        .stdout;
        let (ours, theirs) = (
            structure(&ours, resource),
            structure(
                &read(corpus.join(format!("fboot/{boot_file}.fboot"))),
                resource,
            ),
        );
        assert!(theirs.len() > 15);
        assert_eq!(
            ours.symmetric_difference(&theirs).collect::<Vec<_>>(),
            [] as [&String; 0],
            "{boot_file}"
        );
    }
}

#[test]
fn every_project_with_mapped_blocks_takes_observers_and_gives_them_back() {
    let Some(corpus) = corpus() else { return };
    let mut pushed = 0;
    for system in files(corpus.join("4diac"))
        .into_keys()
        .filter(|name| name.ends_with(".sys") && !name.starts_with("reference-examples"))
    {
        let (project, system) = system.split_once('/').unwrap();
        let copy = copy_of(corpus.join("4diac").join(project));
        let draft = complete(
            &run(&["init", &copy.path(&format!("project/{system}"))])
                .ok()
                .stdout,
        );
        let value = |table: &str, key: &str| {
            table
                .split_once(&format!("\n{key} = \""))
                .unwrap()
                .1
                .split('"')
                .next()
                .unwrap()
                .to_owned()
        };
        let usable: Vec<&str> = draft
            .split("\n\n# ")
            .filter(|table| table.contains("\nstart = ") && !table.contains("TODO"))
            .collect();
        for table in [
            usable[0],
            usable[usable.len() / 2],
            usable[usable.len() - 1],
        ] {
            let [device, resource, start, finish] =
                ["device", "resource", "start", "finish"].map(|key| value(table, key));
            let plant = format!(
                "devices.{device}.address = \"127.0.0.1:1\"\n[components.W]\ninputs = \"i\"\noutputs = \"o\"\ndevice = \"{device}\"\nresource = \"{resource}\"\n\
                 properties.latency = {{ mean = \"9 ms\", std_dev = \"1 ms\", start = \"{start}\", finish = \"{finish}\" }}\n\
                 [contracts.c]\ninputs = \"i\"\noutputs = \"o\"\nlimit = \"1 s\"\ntheta = 0.01\n"
            );
            let deployed = round_trip(&copy, system, &plant, &device);
            for pin in [start, finish] {
                let feeding = feeding(&deployed, &pin, "_COUNT.REQ");
                assert!(
                    feeding.len() == 1 && feeding[0].starts_with(&resource),
                    "{system}: {pin}: {feeding:?}"
                );
            }
        }
        pushed += 1;
    }
    assert_eq!(pushed, 7);
}
