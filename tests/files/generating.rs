//! `generate`, and the files that are kept equal to what the code makes.

use crate::command::assert_checked_in;
use crate::{Folder, SORTING_LINE, assert_valid, files, run, sorting_line};

fn generate(plant: &str, dialect: &str) -> Folder {
    let folder = Folder::new();
    run(&[
        "generate",
        &folder.write("plant.toml", plant),
        "--out",
        &folder.path("out"),
        "--dialect",
        dialect,
    ])
    .ok();
    folder
}

#[test]
fn the_types_in_fbt_are_the_generators() {
    for dialect in ["2", "3"] {
        let mut made = files(generate(&sorting_line(), dialect).path("out"));
        made.retain(|name, _| !name.starts_with("stations/"));
        made.iter().for_each(|(name, bytes)| {
            assert_checked_in(
                &format!("fbt/{dialect}x/{name}"),
                std::str::from_utf8(bytes).unwrap(),
            )
        });
        assert_eq!(
            made,
            files(format!("{}/fbt/{dialect}x", env!("CARGO_MANIFEST_DIR")))
        );
    }
}

#[test]
fn the_contract_can_be_read_in_the_type() {
    let text = crate::read(generate(&sorting_line(), "3").path("out/FC_sorting_CP.fbt"));
    for phrase in [
        "Inputs: LS1, CV",
        "Outputs: SC_CP, CV_CP",
        "Assumptions: motor_speed = 1",
        "Guarantee: latency &lt;= 1624.929 ms",
        "InitialValue=\"TIME#1s624ms929us\"",
    ] {
        assert!(text.contains(phrase), "{phrase}");
    }
}

/// Devices and projects keep these networks, and removal relies on them, so changing one needs a new format.
#[test]
fn every_shape_of_format_3_is_unchanged_and_valid() {
    let component = |(at, keys): (usize, &&str)| {
        format!(
            "[components.'C{at} <é>']\ninputs = \"s{at}\"\noutputs = \"s{}\"\ndevice = \"d\"\nresource = \"R\"\nproperties.latency = {{ mean = \"9 ms\", std_dev = \"1 ms\", start = \"A.EO\", finish = \"B.EO\"{keys} }}\nproperties.power = {{ mean = \"9 W\", std_dev = \"1 W\", sample = \"M.CNF\", value = \"M.OUT\" }}\n",
            at + 1
        )
    };
    let variants = [
        "",
        ", in_flight = 2",
        ", start_key = \"A.K\", finish_key = \"B.K\"",
        ", in_flight = 2, start_key = \"A.K\", finish_key = \"B.K\"",
    ];
    let contract = |(name, property, limit, report, last)| {
        format!(
            "[contracts.{name}]\nproperty = \"{property}\"\ninputs = \"s0\"\noutputs = \"{last}\"\nlimit = \"{limit}\"\nreport = \"{report}\"\n"
        )
    };
    let contracts = [
        ("a", "latency", "1 s", "all", "s4"),
        ("b", "latency", "1 s", "violations", "s1"),
        ("c", "power", "1 kW", "all", "s1"),
        ("d", "power", "1 kW", "violations", "s1"),
    ];
    let components: String = variants.iter().enumerate().map(component).collect();
    let mut networks = String::new();
    for (dialect, contracts) in [("2", &contracts[..]), ("3", &[contracts[1], contracts[3]])] {
        let contracts: String = contracts.iter().copied().map(contract).collect();
        let folder = generate(
            &format!("devices.d.address = \"127.0.0.1:1\"\n{components}{contracts}"),
            dialect,
        );
        for (name, bytes) in files(folder.path("out")) {
            let is_sub = name.ends_with(".sub");
            // The draft schema does not allow the parameters that the IDE itself writes on a typed subapplication.
            if dialect == "3" && !name.ends_with('/') && !name.contains("REPORTER") {
                let schema = if is_sub {
                    "4diac/subapptype.xsd"
                } else {
                    "4diac/fbtype.xsd"
                };
                assert_valid(&folder.path(&format!("out/{name}")), schema);
            }
            let text = String::from_utf8(bytes).unwrap();
            let tags = ["<FB ", "<SubApp ", "<Connection ", "<Parameter "];
            let lines = text
                .lines()
                .filter(|line| tags.iter().any(|tag| line.contains(tag)));
            let entries = lines.map(|line| {
                line.split('"')
                    .skip(1)
                    .step_by(2)
                    .take(2)
                    .collect::<Vec<_>>()
                    .join(" ")
            });
            if is_sub {
                networks += &format!("{name}\n{}\n", entries.collect::<Vec<_>>().join("; "));
            }
        }
    }
    assert_checked_in("tests/formats/observers-3.txt", &networks);
}

#[test]
fn the_sorting_lines_boot_files_are_its_3x_project() {
    for (device, dialect) in ["cp", "bs", "ec"]
        .into_iter()
        .flat_map(|device| [(device, "2x"), (device, "3x")])
    {
        let made = run(&[
            "init",
            &format!("{SORTING_LINE}/4diac-3x"),
            "--boot-file",
            device,
        ])
        .ok()
        .stdout;
        let plain = |piece: &str| match piece
            .rsplit_once("::")
            .map(|(_, short)| (short, short.strip_prefix("F_MOVE_1")))
            .filter(|_| dialect == "2x")
        {
            Some((_, Some(moved))) => format!("{moved}2{moved}"),
            Some((short, None)) => short.into(),
            None => piece.into(),
        };
        assert_checked_in(
            &format!("forte-configs/sorting-line/boot-{dialect}/{device}.fboot"),
            &made.split('"').map(plain).collect::<Vec<_>>().join("\""),
        );
    }
}
