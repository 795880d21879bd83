//! Values and keys are those of their own event.

use crate::support::command::read;
use crate::support::line::{component, contract};
use crate::support::port::qualified;
use crate::support::{Line, eventually};
use serde_json::json;

fn sampled(value: &str, sample: &str, unit: &str, limit: u32) -> String {
    format!(
        "[components.M]\ninputs = [\"s0\"]\noutputs = [\"s1\"]\ndevice = \"d0\"\nresource = \"RES\"\n\
         [components.M.properties.load]\nmean = \"10 {unit}\"\nstd_dev = \"2 {unit}\"\nsample = \"{sample}\"\nvalue = \"{value}\"\n\
         [contracts.line]\nproperty = \"load\"\ninputs = [\"s0\"]\noutputs = [\"s1\"]\nlimit = \"{limit} {unit}\"\n"
    )
}

/// The block is asked again as soon as it has answered, and then gives the low value.
#[apply(scenario!)]
fn a_spike_that_is_overwritten_at_once_is_seen() {
    let application = "Clock:E_CYCLE Flip:E_T_FF Pick:F_SEL Load:REAL2REAL Again:E_PERMIT Clock.DT=T#50ms Pick.IN0=REAL#10.0 Pick.IN1=REAL#100.0 \
        Flip.Q>Pick.G Flip.Q>Again.PERMIT Pick.OUT>Load.IN START.COLD>Clock.START Clock.EO>Flip.CLK Flip.EO>Pick.REQ Pick.CNF>Load.REQ Load.CNF>Again.EI Again.EO>Flip.CLK";
    for report in ["all", "violations"] {
        let line = Line::of(
            &[application],
            &(sampled("Load.OUT", "Load.CNF", "W", 50) + &format!("report = \"{report}\"\n")),
        );
        let mut monitor = line.monitor(&["--deploy"]);
        monitor.take(10, json!({"verdict": "violated", "total": 100.0}));
        assert!(
            monitor.all(json!({"verdict": "met"})).len() <= 12,
            "{report}"
        );
    }
}

#[apply(scenario!)]
fn a_counter_that_its_sample_event_clears_is_not_read_as_zero_without_a_word() {
    let application = "Pulse:E_CYCLE Window:E_CYCLE Done:E_CTU Kept:UINT2UINT Pulse.DT=T#10ms Window.DT=T#200ms Done.CV>Kept.IN \
        START.COLD>Pulse.START START.COLD>Window.START Pulse.EO>Done.CU Window.EO>Kept.REQ Window.EO>Done.R";
    let line = Line::of(&[application], &sampled("Done.CV", "Window.EO", "W", 14));
    eventually("a window", || {
        (line.devices[0].count("Kept.OUT") > 0).then_some(())
    });
    let deployed = line.run("deploy", &["--dry-run"]);
    match line.devices[0].is_v3 {
        true => deployed.fails(2, &["`Window.EO` is connected to `Done.R`"]),
        false => deployed.fails(0, &["`Done.R` has had as many events as `Window.EO`"]),
    };
    line.describe(&sampled("Kept.OUT", "Kept.CNF", "W", 14));
    line.monitor(&["--deploy"]).verdicts(3, "violated");
}

#[apply(scenario!)]
fn an_output_without_a_type_is_read_or_refused_by_name() {
    let application = "Clock:E_CYCLE Sum:F_ADD Clock.DT=T#50ms Sum.IN1=REAL#10.25 Sum.IN2=REAL#2.5 START.COLD>Clock.START Clock.EO>Sum.REQ";
    let line = Line::of(&[application], &sampled("Sum.OUT", "Sum.CNF", "W", 50));
    let deployed = line.run("deploy", &[]);
    if deployed.code == 0 {
        line.monitor(&[])
            .take(3, json!({"event": "sample", "value": 12.75}));
    } else {
        deployed.fails(2, &["`Sum.OUT`", "has no type"]);
    }
}

#[apply(scenario!)]
fn a_sampled_time_is_read_in_milliseconds() {
    let application = "Clock:E_CYCLE Took:TIME2TIME Clock.DT=T#50ms Took.IN=T#70ms START.COLD>Clock.START Clock.EO>Took.REQ";
    let line = Line::of(&[application], &sampled("Took.OUT", "Took.CNF", "ms", 50));
    line.monitor(&["--deploy"])
        .take(3, json!({"verdict": "violated", "total": 70.0}));
    line.run("status", &[]).ok();
}

#[apply(scenario!)]
fn text_is_a_key() {
    for (of, [a, b]) in [
        ("STRING", ["'a'", "'b'"]),
        ("WSTRING", ["&quot;a&quot;", "&quot;b&quot;"]),
    ] {
        let application = format!("In:{of}2{of} Out:{of}2{of} In.IN={a} Out.IN={a}");
        let keys = "in_flight = 2\nstart_key = \"In.OUT\"\nfinish_key = \"Out.OUT\"\n";
        let line = Line::of(
            &[&application],
            &(component("W", 0, 0, (10.0, 10.0), ("In.CNF", "Out.CNF"))
                + keys
                + &contract(1, 20_000.0)),
        );
        let (mut monitor, device) = (line.monitor(&["--deploy"]), &line.devices[0]);

        device.trigger("In.REQ");
        let first = monitor.next(json!({"event": "overdue"}));
        device.write("In.IN", b);
        device.trigger("In.REQ");
        let second = monitor.next(json!({"event": "overdue"}));
        device.write("Out.IN", b);
        device.trigger("Out.REQ");
        let sample = monitor.next(json!({"event": "sample"}));
        assert!(
            sample["cycle"] == second["cycle"] && first["cycle"] != second["cycle"],
            "{of}: {:?}",
            monitor.seen
        );
    }
}

#[apply(scenario!)]
fn a_bit_string_of_a_type_that_no_file_gives_is_read_from_a_boot_file() {
    let mut line = Line::of(
        &["Unused:E_SPLIT"],
        &sampled("Pick.OUT", "Pick.CNF", "W", 50),
    );
    if !line.devices[0].is_v3 {
        return crate::support::not_here("FORTE 2.x converts bit strings properly");
    }
    let create = |resource: &str, name: &str, of: &str| {
        format!(
            "{resource};<Request ID=\"1\" Action=\"CREATE\"><FB Name=\"{name}\" Type=\"{}\" /></Request>\n",
            qualified(of)
        )
    };
    let link = |(action, from, to)| {
        format!(
            "RES;<Request ID=\"1\" Action=\"{action}\"><Connection Source=\"{from}\" Destination=\"{to}\" /></Request>\n"
        )
    };
    let links = [
        ("WRITE", "T#50ms", "Clock.DT"),
        ("WRITE", "DWORD#70", "Pick.IN0"),
        ("CREATE", "START.COLD", "Clock.START"),
        ("CREATE", "Clock.EO", "Pick.REQ"),
    ];
    let blocks = create("", "RES", "EMB_RES")
        + &create("RES", "Clock", "E_CYCLE")
        + &create("RES", "Pick", "F_SEL");
    let file = line.folder.write(
        "forte.fboot",
        blocks + &links.map(link).concat() + "RES;<Request ID=\"1\" Action=\"START\"/>\n",
    );
    let out = line.folder.path("out");
    line.run("generate", &["--out", &out, "--boot", &file])
        .fails(0, &["`Pick.OUT`", "taken for a number"]);
    line.devices[0].boot(Some(&read(format!("{out}/forte.fboot"))));
    line.monitor(&[])
        .take(3, json!({"verdict": "violated", "total": 70.0}));

    line.describe(&sampled("Pick.OUT", "Pick.CNF", "ms", 50));
    line.run("generate", &["--out", &out, "--boot", &file])
        .fails(2, &["`Pick.OUT`", "a TIME or a number"]);
}
