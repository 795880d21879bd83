//! Many components in one resource.

use crate::support::Line;
use crate::support::line::{component, contract};
use serde_json::json;

fn stages(count: usize) -> String {
    let stage = |n: usize| {
        component(
            &format!("S{n}"),
            n,
            0,
            (0.1, 100.0),
            (&format!("S{n}.EO"), &format!("S{}.EO", n + 1)),
        )
    };
    (0..count).map(stage).collect::<String>() + &contract(count, 60_000.0)
}

/// The whole chain runs within one burst of the queue.
#[test]
fn a_burst_through_200_taps_loses_nothing() {
    let chain: String = (1..=200)
        .map(|n| format!("S{n}:E_MERGE S{}.EO>S{n}.EI1 ", n - 1))
        .collect();
    let line = Line::of(
        &[&format!(
            "S0:E_CYCLE S0.DT=T#300ms START.COLD>S0.START Done:E_CTU {chain} S200.EO>Done.CU"
        )],
        &stages(1000),
    );
    line.run("plan", &[]).fails(0, &["1001 taps"]);
    line.run("deploy", &[])
        .fails(2, &["1001 taps", "of this kind fit"]);

    line.describe(&stages(200));
    let mut monitor = line.monitor(&["--deploy"]);
    let verdicts = monitor.verdicts(6, "met");
    for verdict in &verdicts[1..] {
        assert_eq!(
            monitor
                .all(json!({"event": "sample", "cycle": verdict["cycle"]}))
                .len(),
            200
        );
    }
    assert_eq!(monitor.all(json!({"event": "lost"})).first(), None);
    drop(monitor);
    line.run("undeploy", &[]).fails(0, &["200 changed"]);
    line.devices[0].assert_running();
}
