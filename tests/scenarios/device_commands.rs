//! `device`, and `init` from a live device.

use crate::support::command::SORTING_LINE;
use crate::support::{Device, Line, run};

#[apply(scenario!)]
fn the_protocol_is_usable_and_its_traps_are_guarded() {
    let line = Line::one_stage(30, 100.0);
    let (before, device) = (line.snapshot(), |words: &str| {
        run(&[
            &["device", &line.devices[0].address][..],
            &words.split(' ').collect::<Vec<_>>(),
        ]
        .concat())
    });
    device("types").fails(0, &["E_DELAY"]);
    device("list").fails(0, &["Clock.EO -> W.START"]);
    device("write RES W.DT T#1.5ms").fails(0, &["T#1", "500"]);
    device("write RES W.DT banana").fails(2, &["not a value"]);
    device("-vv read RES W.DT").fails(0, &["T#1", "Action=\"READ\""]);
    device("read REZ W.DT").fails(2, &["did you mean `RES`"]);
    device("watch RES W.EO Done.CV --duration 200ms --interval 50ms")
        .fails(0, &["W.EO = ", "Done.CV = "]);
    for words in [
        "force RES Done.PV 9",
        "unforce RES Done.PV",
        "create RES X --type UINT2UINT",
        "connect RES Done.CUO X.REQ",
        "start RES X",
        "trigger RES X.REQ",
    ] {
        device(words).ok();
    }
    for words in [
        "stop RES Missing",
        "kill MISSING",
        "connect RES Done.CUO X.REQ",
        "disconnect RES W.EO X.REQ",
    ] {
        assert_ne!(device(words).code, 0, "{words}");
    }
    for words in [
        "disconnect RES Done.CUO X.REQ --purge",
        "kill RES X",
        "reset RES X",
        "delete RES X --unconnected",
    ] {
        device(words).ok();
    }
    assert_eq!(line.snapshot(), before);
    line.devices[0].assert_running();
    run(&["init", &line.devices[0].address]).fails(
        0,
        &[
            "[components.W]",
            "start = \"Clock.EO\"\nfinish = \"W.EO\"",
            &line.devices[0].address,
        ],
    );
}

#[apply(scenario!)]
fn a_boot_file_of_either_generation_loads() {
    for generation in ["2x", "3x"] {
        let (device, folder) = (Device::start(), crate::support::Folder::new());
        let text =
            crate::support::command::read(format!("{SORTING_LINE}/boot-{generation}/ec.fboot"));
        let file = folder.write(
            "ec.fboot",
            text.replace("61513", &crate::support::runtime::free_port().to_string()),
        );
        run(&["device", &device.address, "load", &file]).ok();
        assert_eq!(device.port().read("Line.FromBS.QI"), "TRUE");
        run(&["device", &device.address, "load", &file]).fails(1, &["ec.fboot:1", "INVALID_STATE"]);
    }
}
