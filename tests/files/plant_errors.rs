//! Plant files as people save them, and as they get them wrong.

use crate::{Folder, plan, run, sorting_line};

#[test]
fn spelling_and_encoding_do_not_change_the_plan() {
    let (clean, expected) = (sorting_line(), plan(sorting_line()).json());
    let typed = clean
        .replace("\"1730 ms\"", "\"T#1s730ms\"")
        .replace("1546.7 ms", "1546,7 ms")
        .replace("0.3303 ms", "330.3 µs")
        .replace("\"10 ms\"", "\"0.01s\"")
        .replace('\n', "\r\n");
    let utf16: Vec<u8> = format!("\u{feff}{typed}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for bytes in [
        format!("\u{feff}{typed}").into_bytes(),
        utf16,
        encoding_rs::WINDOWS_1252.encode(&typed).0.into_owned(),
    ] {
        let json = run(&[
            "plan",
            "--json",
            &Folder::new().write("Ligne de tri é/PLANT.TOML", bytes),
        ])
        .json();
        assert_eq!(crate::thresholds(&json), crate::thresholds(&expected));
    }
}

#[test]
fn each_mistake_points_at_its_line() {
    for (right, wrong, phrase) in [
        (
            "std_dev = \"0.3303 ms\"",
            "stddev = \"0.3303 ms\"",
            "did you mean `std_dev`",
        ),
        (
            "mean = \"59.651 ms\"",
            "mean = 59.651",
            "needs a unit of time",
        ),
        ("mean = \"59.651 ms\"", "mean = \"59,651 ms\"", "ambiguous"),
        (
            "std_dev = \"0.3303 ms\"",
            "std_dev = \"3 W\"",
            "needs a unit of time",
        ),
        (
            "std_dev = \"0.3303 ms\"",
            "std_dev = \"-1 ms\"",
            "cannot be negative",
        ),
        ("mean = \"59.651 ms\"", "mean = nan", "not a finite number"),
        ("theta = 0.01", "theta = 1.0", "between 0 and 1"),
        ("reserve = \"10 ms\"", "reserve = \"10 V\"", "the unit `V`"),
        ("device = \"bs\"", "device = \"sb\"", "no device `sb`"),
        (
            "finish = \"Line.BS.EO\"",
            "finish = \"Line.BS.EO\\\"/>\"",
            "is not a pin",
        ),
        ("mode = \"slow\"", "mode = \"slo\"", "did you mean `slow`"),
        ("format = 2", "format = 3", "later release"),
        ("limit = \"1730 ms\"", "limit = \"1730 ms", "not valid TOML"),
    ] {
        let text = sorting_line().replacen(right, wrong, 1);
        let line = text
            .lines()
            .position(|line| line.starts_with(wrong))
            .unwrap()
            + 1;
        plan(text).fails(2, &[phrase, &format!("plant.toml:{line}:")]);
    }
}

#[test]
fn what_is_no_plant_file_is_refused() {
    plan("").fails(2, &["has no contract"]);
    plan("<System/>").fails(2, &["init"]);
    plan(format!("a = {}", "[".repeat(100_000))).fails(2, &["not valid TOML"]);
    run(&["plan", "no/such/file.toml"]).fails(2, &["no/such/file.toml"]);
    let (folder, huge) = (Folder::new(), 300 << 20);
    std::fs::File::create(folder.path("huge.toml"))
        .unwrap()
        .set_len(huge)
        .unwrap();
    run(&["plan", &folder.path("huge.toml")]).fails(2, &["limit of 256 MiB"]);
}

#[test]
fn what_is_left_to_fill_in_outside_every_contract_blocks_nothing() {
    let spare = "\n[devices.spare]\naddress = \"TODO\"\n[components.Blink]\ninputs = \"fan\"\noutputs = \"lit\"\n\
        device = \"spare\"\nresource = \"RES\"\nproperties.latency = { mean = \"TODO\", std_dev = \"TODO\" }\n";
    plan(sorting_line() + spare).ok();
    plan(sorting_line() + &spare.replace("lit", "T_EC")).fails(2, &["is a draft", "Blink"]);
}
