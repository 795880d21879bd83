//! `init` and `push` on 4diac projects.

use crate::{Folder, SORTING_LINE, assert_valid, copy_of, files, plan, read, run, sorting_line};

/// The lines of a boot file that lead from `source` to a pin of ours whose name ends like this.
pub fn feeding<'a>(boot_file: &'a str, source: &str, end: &str) -> Vec<&'a str> {
    let (start, end) = (
        format!("Source=\"{source}\" Destination=\"FC_"),
        format!("{end}\""),
    );
    boot_file
        .lines()
        .filter(|line| line.contains(&start) && line.contains(&end))
        .collect()
}

/// Pushes, pushes again, retunes and removes, checking at each step that only our own bytes change. Returns the
/// boot file that the device would get.
pub fn round_trip(copy: &Folder, system: &str, plant: &str, device: &str) -> String {
    let (project, system) = (
        copy.path("project"),
        copy.path(&format!("project/{system}")),
    );
    let push = |text: &str, flags: &[&str]| {
        run(&[
            &[
                "push",
                &copy.write("plant.toml", text),
                "--project",
                &system,
            ],
            flags,
        ]
        .concat())
    };
    let (original, boot_file) = (files(&project), || {
        run(&["init", &system, "--boot-file", device]).ok().stdout
    });
    let requests = |text: &str| {
        text.lines()
            .filter(|line| !line.contains("FC_"))
            .map(|line| line.split_once(" Action").unwrap().1.to_owned())
            .collect::<Vec<_>>()
    };
    let application = requests(&boot_file());
    push(plant, &["--dry-run"]).fails(0, &["+++ ", "<SubApp Name=\"FC_"]);
    assert_eq!(files(&project), original);

    push(plant, &[]).ok();
    let (pushed, deployed) = (files(&project), boot_file());
    for (name, before) in &original {
        let mut rest = pushed[name].iter();
        assert!(
            before
                .iter()
                .filter(|byte| **byte != b'/')
                .all(|byte| rest.any(|other| other == byte)),
            "{name} lost bytes"
        );
    }
    assert_eq!(requests(&deployed), application);
    push(plant, &[]).fails(0, &["nothing to change"]);
    push(&plant.replace("theta = 0.01", "theta = 0.3"), &[]).fails(0, &["updated"]);
    assert_eq!(
        read(&system).lines().count(),
        String::from_utf8_lossy(
            &pushed[system
                .strip_prefix(&project)
                .unwrap()
                .trim_start_matches('/')]
        )
        .lines()
        .count()
    );
    push(plant, &["--remove"]).ok();
    assert_eq!(files(&project), original);
    deployed
}

#[test]
fn the_sorting_line_takes_its_observers_in_both_generations() {
    for (generation, application) in [("2x", ""), ("3x", "Line.")] {
        let (copy, plant) = (
            copy_of(format!("{SORTING_LINE}/4diac-{generation}")),
            sorting_line().replace("\"Line.", &format!("\"{application}")),
        );
        let deployed = round_trip(&copy, "SortingLine.sys", &plant, "bs");
        assert_eq!(
            feeding(&deployed, &format!("{application}BS.EO"), "_COUNT.REQ").len(),
            1
        );
        assert_eq!(feeding(&deployed, "START.COLD", ".IF_USED.EI").len(), 3);
        assert_eq!(
            feeding(&deployed, "TIME#60ms407us", ".FC_sorting_BS.WATCH.PT").len(),
            1
        );
    }
    let copy = copy_of(format!("{SORTING_LINE}/4diac-3x"));
    let push = |plant: &str| {
        run(&[
            "push",
            &copy.write("plant.toml", plant),
            "--project",
            &copy.path("project"),
        ])
    };
    push(&sorting_line().replace("Line.BS.EO", "Line.SB.EO")).fails(2, &["no block `Line.SB`"]);
    push(&sorting_line().replace("Line.BS.EO", "Line.BS.E0")).fails(2, &["did you mean `EO`"]);
    push(&sorting_line()).ok();
    assert_valid(
        &copy.path("project/forte-contracts/FC_sorting_CP_SUB.sub"),
        "4diac/subapptype.xsd",
    );
}

const NESTED: &str = r#"<?xml version="1.0" encoding="UTF-16"?>
<System Name="é"><Application Name="App"><SubAppNetwork>
  <Group Name="G"/>
  <SubApp Name="Outer"><SubAppInterfaceList/><SubAppNetwork><SubApp Name="Inner" Type="Stage"/></SubAppNetwork><Attribute Name="GroupName" Value="G"/></SubApp>
</SubAppNetwork></Application>
<Device Name="d"><Resource Name="R" Type="iec61499::system::EMB_RES"><FBNetwork><FB Name="Clock" Type="E_CYCLE"/></FBNetwork></Resource></Device>
<Mapping From="App.G" To="d.R"/></System>"#;

#[test]
fn a_pin_deep_in_subapplications_of_a_utf16_project_is_brought_out() {
    let copy = Folder::new();
    copy.write(
        "project/a.SYS",
        format!("\u{feff}{}", NESTED.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    copy.write("project/types/Stage.SUB", "<SubAppType Name=\"Stage\">\n <SubAppInterfaceList/>\n <SubAppNetwork>\n  <FB Name=\"W\" Type=\"E_DELAY\"/>\n </SubAppNetwork>\n</SubAppType>\n");
    let plant = "devices.d.address = \"127.0.0.1:1\"\n[components.W]\ninputs = \"i\"\noutputs = \"o\"\ndevice = \"d\"\nresource = \"R\"\n\
        properties.latency = { mean = \"9 ms\", std_dev = \"1 ms\", start = \"Clock.EO\", finish = \"App.Outer.Inner.W.EO\" }\n[contracts.c]\ninputs = \"i\"\noutputs = \"o\"\nlimit = \"1 s\"\n";
    let (plant, before, project) = (
        copy.write("plant.toml", plant),
        files(copy.path("project")),
        copy.path("project"),
    );
    run(&["push", &plant, "--project", &project]).ok();
    let deployed = run(&["init", &project, "--boot-file", "d"]).ok().stdout;
    for pin in ["App.Outer.Inner.W.EO", "Clock.EO"] {
        assert_eq!(feeding(&deployed, pin, "_COUNT.REQ").len(), 1, "{pin}");
    }
    run(&["push", &plant, "--project", &project, "--remove"]).ok();
    assert_eq!(files(&project), before);

    copy.write(
        "project/types/Stage.SUB",
        "<SubAppType Name=\"Stage\"><SubAppNetwork><SubApp Name=\"S\" Type=\"stage\"/></SubAppNetwork></SubAppType>",
    );
    run(&["init", &project]).fails(2, &["contains itself"]);
    std::fs::remove_file(copy.path("project/types/Stage.SUB")).unwrap();
    run(&["init", &project]).fails(0, &["no type file for Stage"]);
}

/// Asserts that `plan` names exactly the open places, and returns the draft with them filled in.
pub fn complete(draft: &str) -> String {
    let open: Vec<usize> = draft
        .lines()
        .zip(1..)
        .filter(|(line, _)| line.contains("TODO"))
        .map(|(_, number)| number)
        .collect();
    let said = plan(draft).fails(2, &["is a draft"]).stderr;
    let named: Vec<usize> = said
        .split("plant.toml:")
        .skip(1)
        .map(|rest| rest.split(':').next().unwrap().parse().unwrap())
        .collect();
    assert_eq!(named, open);
    let fill = |(line, number): (&str, usize)| {
        let value = match line.split(' ').next().unwrap() {
            "mean" => "10 ms".into(),
            "std_dev" => "1 ms".into(),
            "limit" => "60 s".into(),
            "address" => format!("127.0.0.1:{number}"),
            _ => "TODO".into(),
        };
        line.replace("TODO", &value) + "\n"
    };
    draft.lines().zip(1..).map(fill).collect()
}

#[test]
fn a_draft_lists_blocks_in_event_order_and_plans_once_filled_in() {
    let from_project = run(&["init", &format!("{SORTING_LINE}/4diac-3x")])
        .ok()
        .stdout;
    assert!(
        from_project.contains("[devices.bs]\naddress = \"127.0.0.1:61502\"")
            && from_project.contains("start = \"Line.FromCP.IND\"\nfinish = \"Line.BS.EO\"")
    );
    let from_boot_file = run(&["init", &format!("{SORTING_LINE}/boot-2x/ec.fboot")])
        .ok()
        .stdout;
    let chain: Vec<String> = crate::thresholds(&plan(complete(&from_boot_file)).json())
        .into_iter()
        .map(|(name, _)| name)
        .collect();
    assert_eq!(
        chain,
        [
            "Line.Luck",
            "Line.Size",
            "Line.Notches",
            "Line.Play",
            "Line.Stroke",
            "Line.EC"
        ]
    );
    plan(complete(&from_project)).ok();
}
