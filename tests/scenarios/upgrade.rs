//! Observers of formats 1 and 2, as released versions wrote them into a boot file.

use crate::support::Line;
use crate::support::command::read;
use crate::support::runtime::host;
use serde_json::json;

fn released(line: &Line) -> String {
    stored(line, "observer-1")
}

fn stored(line: &Line, name: &str) -> String {
    let generation = if line.devices[0].is_v3 { "3x" } else { "2x" };
    let text = read(format!(
        "{}/tests/formats/{name}-{generation}.fboot",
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

/// FORTE 2.0.1 now and then gives up on a file that it loads beside a starting resource.
fn with_starts_last(boot_file: &str) -> String {
    let lines = boot_file.split_inclusive('\n');
    let (starts, others): (String, String) =
        lines.partition(|line| line.contains(r#"Action="START""#));
    others + &starts
}

/// `origin` is what its manifest says.
fn line_with_a_station_of_format_2(origin: &str) -> Line {
    let mut line = Line::one_stage(100, 100.0);
    let mut boot_file = stored(&line, "station-2").replace(" deployed ", &format!(" {origin} "));
    if !line.devices[0].is_v3 {
        boot_file = with_starts_last(&boot_file);
    }
    line.devices[0].boot(Some(&boot_file));
    line
}

#[apply(scenario!)]
fn a_station_of_format_2_is_heard_and_no_drift_and_is_upgraded_by_deploy() {
    let line = line_with_a_station_of_format_2("deployed");
    line.run("check", &["--cycles", "3"]).ok();
    let mut monitor = line.monitor(&[]);
    monitor.verdicts(3, "met");
    line.run("status", &[]).ok();
    line.run("deploy", &[]).fails(0, &["update"]);
    line.run("deploy", &[]).fails(0, &["nothing to change"]);
    line.devices[0].write("W.DT", "T#60ms");
    monitor.take(3, json!({"verdict": "absorbed", "culprits": ["W"]}));
}

#[apply(scenario!)]
fn a_station_of_format_2_is_removed_whole() {
    let line = line_with_a_station_of_format_2("deployed");
    line.run("undeploy", &[]).fails(0, &["1 changed"]);
    line.devices[0].assert_running();
    line.devices[0].trigger("Clock.STOP");
    line.run("undeploy", &["--purge"]).ok();
    assert_eq!(line.listing(), Line::one_stage(100, 100.0).listing());
}

#[apply(scenario!)]
fn a_station_of_format_2_that_came_with_the_project_stays_as_it_is() {
    let line = line_with_a_station_of_format_2("pushed");
    line.run("deploy", &[]).fails(0, &["nothing to change"]);
    line.monitor(&["--deploy"]).verdicts(3, "met");
}
