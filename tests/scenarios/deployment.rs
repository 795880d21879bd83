//! `deploy`, `status` and `undeploy`: checks first, only the difference, and all devices or none.

use crate::support::Line;
use crate::support::line::{STAGES, component, contract};
use crate::support::network::{Fate, Proxy, is_change};
use crate::support::runtime::is_simulated;
use std::net::UdpSocket;

fn through_proxy(line: &Line, device: usize) -> Proxy {
    let proxy = Proxy::to(&line.devices[device].address);
    line.edit(&line.devices[device].address, &proxy.address);
    proxy
}

fn changes(proxy: &Proxy) -> Vec<String> {
    proxy
        .take()
        .into_iter()
        .filter(|request| is_change(request) && !request.contains("<Watch "))
        .collect()
}

#[apply(scenario!)]
fn deploying_twice_changes_nothing_and_a_new_threshold_is_a_write() {
    let line = Line::three_stages(200, 220.0);
    let (proxy, before) = (through_proxy(&line, 0), line.snapshot());
    line.run("status", &[]).fails(3, &["missing"]);
    line.run("deploy", &["--dry-run"])
        .fails(0, &["FC_line_A", "3 to change"]);
    assert_eq!((changes(&proxy), line.snapshot()), (vec![], before));

    line.run("deploy", &[]).ok();
    let requests = changes(&proxy);
    assert!(
        requests
            .iter()
            .all(|request| request.contains("=\"FC") || request.contains("\"WAIT")),
        "only our own blocks are touched"
    );
    line.run("deploy", &[]).fails(0, &["nothing to change"]);
    line.run("status", &[]).ok();
    assert!(proxy.take().iter().all(|request| !is_change(request)));

    line.edit("mean = \"40 ms\"", "mean = \"50 ms\"");
    line.edit("mean = \"20 ms\"", "mean = \"10 ms\"");
    line.run("status", &[])
        .fails(3, &["61.972 ms -> 71.972 ms"]);
    line.run("deploy", &[]).ok();
    let writes = changes(&proxy);
    assert!(
        writes.len() == 2
            && writes[0].contains("TIME#31ms972us")
            && writes[1].contains("TIME#71ms972us"),
        "tighten, then loosen: {writes:?}"
    );
}

#[apply(scenario!)]
fn components_come_and_go_while_the_others_keep_measuring() {
    let line = Line::three_stages(200, 220.0);
    let (before, two) = (
        line.snapshot(),
        Line::stages()
            .split("[components.C]")
            .next()
            .unwrap()
            .to_owned()
            + &contract(2, 110.0),
    );
    line.describe(&two);
    line.run("deploy", &[]).ok();
    let count = || {
        line.devices[0]
            .reporter("VERSION0.OUT")
            .parse::<u32>()
            .unwrap()
    };
    crate::support::eventually("items", || (count() > 2).then_some(()));

    line.describe(&(Line::stages() + &contract(3, 110.0)));
    line.run("deploy", &[]).fails(0, &["tighten", "add"]);
    assert!(count() > 2, "the station was not replaced");
    line.describe(&two);
    line.run("status", &[]).fails(3, &["extra", "FC_line_C"]);
    line.run("undeploy", &[]).fails(0, &["3 changed"]);
    assert_eq!(line.snapshot(), before);
}

#[apply(scenario!)]
fn a_mistake_is_found_before_any_device_is_touched() {
    let mut line = Line::three_stages(200, 220.0);
    let before = line.snapshot();
    for (right, wrong, advice) in [
        (
            "finish = \"C.EO\"",
            "finish = \"C.E0\"",
            "did you mean `C.EO`",
        ),
        (
            "start = \"Clock.EO\"",
            "start = \"Clok.EO\"",
            "did you mean `Clock.EO`",
        ),
        ("finish = \"C.EO\"", "finish = \"Done.CV\"", "carries data"),
        (
            "resource = \"RES\"",
            "resource = \"REZ\"",
            "did you mean `RES`",
        ),
    ] {
        line.edit(right, wrong);
        line.run("deploy", &[]).fails(2, &[advice]);
        line.edit(wrong, right);
    }
    let proxy = through_proxy(&line, 1);
    proxy.set(|request| {
        if request.contains("FBType") {
            Fate::Reply(
                "<Response ID=\"1\"><NameList>E_DELAY, E_CYCLE</NameList></Response>".into(),
            )
        } else {
            Fate::Pass
        }
    });
    line.run("deploy", &[])
        .fails(1, &["FB_TON", "FORTE_MODULE_IEC61131"]);
    line.edit(&proxy.address, &line.devices[1].address);

    let held = line.devices[1].port();
    line.run("deploy", &[])
        .fails(1, &["`d1`", "one management client at a time"]);
    drop(held);
    line.devices[1].port().must("RES", "STOP", "");
    line.run("deploy", &[]).fails(1, &["is not running"]);
    assert_eq!(line.snapshot(), before);
    line.devices[1].kill();
    line.run("deploy", &[])
        .fails(1, &["`d1`", "cannot be reached"]);
    assert_eq!(line.devices[0].snapshot(), before[0]);
}

#[apply(scenario!)]
fn a_failure_on_one_device_rolls_all_back() {
    let line = Line::three_stages(200, 220.0);
    line.describe(
        &(component("A", 0, 0, STAGES[0], ("Clock.EO", "App.A.EO")) + &contract(1, 220.0)),
    );
    line.run("deploy", &[]).ok();
    let (before, threshold) = (
        line.snapshot(),
        line.devices[0].reporter("FC_line_A.WATCH.PT"),
    );
    line.describe(&(Line::stages() + &contract(3, 110.0)));
    through_proxy(&line, 1).set(|request| {
        if request.contains("\"START.WARM")
            && request.contains("WAKE.EI2")
            && request.contains("CREATE")
        {
            Fate::Reply("<Response Reason=\"OVERFLOW\" />".into())
        } else {
            Fate::Pass
        }
    });
    line.run("deploy", &[])
        .fails(1, &["OVERFLOW", "every device was rolled back"]);
    assert_eq!(
        (
            line.snapshot(),
            line.devices[0].reporter("FC_line_A.WATCH.PT")
        ),
        (before, threshold)
    );
}

#[apply(scenario!)]
fn what_is_not_ours_is_left_alone() {
    let line = Line::one_stage(50, 100.0);
    line.devices[0].port().must(
        "RES",
        "CREATE",
        r#"<Watch Source="W.EO" Destination="*" />"#,
    );
    line.run("deploy", &[]).ok();
    let other = line.folder.write(
        "other.toml",
        "name = \"other\"\n".to_owned() + &crate::support::command::read(&line.plant),
    );
    let with_ours = line.snapshot();
    ["deploy", "undeploy"]
        .iter()
        .for_each(|command| drop(crate::support::run(&[command, &other]).fails(0, &["1 changed"])));
    assert_eq!(line.snapshot(), with_ours);
}

#[apply(scenario!)]
fn a_resource_too_large_to_list_is_deployed_to_and_cleaned() {
    let filler: String = (0..1500)
        .map(|n| {
            format!("A_block_with_a_long_name_{n}:E_SPLIT A_block_with_a_long_name_{n}.EO1>Done.R ")
        })
        .collect();
    let line = Line::of(
        &[&format!(
            "Clock:E_CYCLE Done:E_CTU Clock.DT=T#20ms START.COLD>Clock.START Clock.EO>Done.CU {filler}"
        )],
        &(component("W", 0, 0, STAGES[1], ("Clock.EO", "Done.CUO")) + &contract(1, 100.0)),
    );
    let proxy = through_proxy(&line, 0);
    let mut is_cut = false;
    proxy.set(move |request| {
        is_cut |= request.contains("RUNNING.S");
        if is_cut { Fate::CutBefore } else { Fate::Pass }
    });
    line.run("deploy", &[])
        .fails(1, &["not every device could be rolled back"]);
    proxy.set(|_| Fate::Pass);
    line.run("deploy", &[]).fails(0, &["half deployed"]);
    line.run("deploy", &[]).fails(0, &["nothing to change"]);
    let (_, prefix) = line.devices[0].station();
    line.run("undeploy", &[]).fails(0, &["1 changed"]);
    for block in ["MANIFEST1", "OPENING", "PING", "IF_DONE"] {
        line.devices[0]
            .port()
            .create("RES", &format!("{prefix}{block}"), "E_SPLIT");
    }
    line.devices[0].assert_running();
}

#[apply(scenario!)]
fn an_observer_that_cannot_send_is_an_error_at_deployment() {
    let line = Line::one_stage(50, 100.0);
    let before = line.snapshot();
    // The kernel refuses the simulator a broadcast, and FORTE runs where there is no route.
    let address = if is_simulated() {
        "127.255.255.255:9"
    } else {
        "192.0.2.1:9"
    };
    if UdpSocket::bind("0.0.0.0:0")
        .unwrap()
        .connect(address)
        .is_ok()
    {
        return crate::support::not_here(&format!("this host could send to {address}"));
    }
    line.edit(
        "[monitor]",
        &format!("[monitor]\nadvertise = \"{address}\""),
    );
    line.run("deploy", &[])
        .fails(1, &[&format!("cannot send to {address}"), "rolled back"]);
    assert_eq!(line.snapshot(), before);
}
