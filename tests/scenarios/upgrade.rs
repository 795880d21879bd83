//! Observers of format 1, as the released version wrote them into a boot file.

use crate::support::Line;
use crate::support::command::read;
use crate::support::runtime::host;
use serde_json::json;

fn released(line: &Line) -> String {
    let generation = if line.devices[0].is_v3 { "3x" } else { "2x" };
    let text = read(format!(
        "{}/tests/formats/observer-1-{generation}.fboot",
        env!("CARGO_MANIFEST_DIR")
    ));
    text.replace("127.0.0.1:61550", &format!("{}:{}", host(), line.listen))
}

fn line_with_a_released_observer() -> Line {
    let mut line = Line::one_stage(100, 100.0);
    let boot_file = released(&line);
    line.devices[0].boot(Some(&boot_file));
    line
}

#[apply(scenario!)]
fn it_is_heard_left_by_check_and_replaced_by_deploy() {
    let line = line_with_a_released_observer();
    line.run("check", &["--cycles", "3"]).ok();
    let mut monitor = line.monitor(&[]);
    monitor.verdicts(3, "met");
    line.run("status", &[]).fails(3, &["of format 1"]);
    let said = line
        .run("deploy", &[])
        .fails(0, &["of format 1", "add"])
        .stdout;
    assert_eq!(
        said.contains("stopped and connected"),
        !line.devices[0].is_v3
    );
    line.run("status", &[]).ok();
    line.devices[0].write("W.DT", "T#60ms");
    monitor.take(3, json!({"verdict": "absorbed", "culprits": ["W"]}));
    assert_eq!(monitor.all(json!({"verdict": "violated"})).first(), None);
}

#[apply(scenario!)]
fn it_is_removed() {
    let clean = Line::one_stage(100, 100.0).listing();
    let line = line_with_a_released_observer();
    line.run("undeploy", &[])
        .fails(0, &["FC_line_W", "1 changed"]);
    line.run("undeploy", &[]).fails(0, &["nothing to change"]);
    line.devices[0].assert_running();
    line.devices[0].trigger("Clock.STOP");
    line.run("undeploy", &["--purge"]).ok();
    assert_eq!(line.listing(), clean);
}

#[apply(scenario!)]
fn it_is_removed_after_a_reset_has_wiped_its_record() {
    let line = line_with_a_released_observer();
    if !line.devices[0].is_v3 {
        return crate::support::not_here("only FORTE 3.x wipes what was written");
    }
    line.devices[0].write("FC1_RECORD.IN", "&apos;&apos;");
    line.run("undeploy", &[]).fails(0, &["1 changed"]);
    assert_eq!(line.listing(), Line::one_stage(100, 100.0).listing());
}

#[apply(scenario!)]
fn a_boot_file_is_upgraded() {
    let mut line = Line::one_stage(100, 100.0);
    let (file, out) = (
        line.folder.write("forte.fboot", released(&line)),
        line.folder.path("out"),
    );
    line.run("generate", &["--out", &out, "--boot", &file]).ok();
    let upgraded = read(format!("{out}/forte.fboot"));
    assert!(!upgraded.contains("FC1_"));
    line.devices[0].boot(Some(&upgraded));
    line.monitor(&[]).verdicts(3, "met");
}
