//! Observers in a boot file survive a power cycle with no monitor present.

use crate::support::Line;
use crate::support::command::read;
use crate::support::port::qualified;
use serde_json::json;

#[apply(scenario!)]
fn a_device_boots_with_its_observers() {
    let mut line = Line::one_stage(100, 100.0);
    let spell = |name: &str| {
        if line.devices[0].is_v3 {
            qualified(name)
        } else {
            name.into()
        }
    };
    let create = |resource: &str, name: &str, of: &str| {
        format!(
            "{resource};<Request ID=\"1\" Action=\"CREATE\"><FB Name=\"{name}\" Type=\"{}\" /></Request>\r\n",
            spell(of)
        )
    };
    let link = |(action, from, to)| {
        format!(
            "RES;<Request ID=\"1\" Action=\"{action}\"><Connection Source=\"{from}\" Destination=\"{to}\" /></Request>\r\n"
        )
    };
    let links = [
        ("WRITE", "T#100ms", "Clock.DT"),
        ("WRITE", "T#20ms", "W.DT"),
        ("CREATE", "START.COLD", "Clock.START"),
        ("CREATE", "Clock.EO", "W.START"),
    ]
    .map(link)
    .concat();
    let original = create("", "RES", "EMB_RES")
        + &create("RES", "Clock", "E_CYCLE")
        + &create("RES", "W", "E_DELAY")
        + &links
        + "RES;<Request ID=\"1\" Action=\"START\"/>\r\n";
    let (file, out) = (
        line.folder.write("forte.fboot", &original),
        line.folder.path("out"),
    );
    line.run("generate", &["--out", &out, "--boot", &file]).ok();
    let (generated, once) = (
        format!("{out}/forte.fboot"),
        read(format!("{out}/forte.fboot")),
    );
    line.run("generate", &["--out", &out, "--boot", &generated])
        .ok();
    assert_eq!((read(&generated), read(&file)), (once.clone(), original));

    line.devices[0].boot(Some(&once));
    let mut monitor = line.monitor(&[]);
    monitor.verdicts(3, "met");
    line.run("deploy", &[]).fails(0, &["nothing to change"]);
    line.devices[0].boot(Some(&once));
    monitor.next(json!({"event": "device", "state": "restarted"}));
    monitor.verdicts(3, "met");
}
