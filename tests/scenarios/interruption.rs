//! The link is cut after one request after another, and the next command finishes the job.

use crate::support::Line;
use crate::support::network::{Fate, Proxy, is_change};

/// From the chosen change on, the device is out of reach, as it is for a tool that has been killed.
fn cut_at(proxy: &Proxy, nth: usize) {
    let mut changes = 0;
    proxy.set(move |request| {
        if changes >= nth {
            // Garbage ends the attempt to roll back at once, where a closed connection would be waited on.
            return Fate::Reply("gone".into());
        }
        changes += usize::from(is_change(request));
        if changes == nth {
            Fate::CutAfter
        } else {
            Fate::Pass
        }
    });
}

/// Only requests that change something are cut at: after a read, the device is as it was after the change before.
/// `FORTE_CONTRACTS_STRIDE=1` cuts at every one.
fn interrupt(command: &str, prepare: &str) {
    let line = Line::one_stage(25, 100.0);
    let (clean, proxy) = (line.snapshot(), Proxy::to(&line.devices[0].address));
    line.edit(&line.devices[0].address, &proxy.address);
    line.run("deploy", &[]).ok();
    let deployed = line.snapshot();
    line.run(prepare, &[]).ok();
    proxy.take();
    line.run(command, &[]).ok();
    let changes = proxy
        .take()
        .iter()
        .filter(|request| is_change(request))
        .count();
    assert!(changes > 100);
    let stride =
        std::env::var("FORTE_CONTRACTS_STRIDE").map_or(13, |stride| stride.parse().unwrap());
    for nth in (1..=changes).step_by(stride) {
        line.run(prepare, &[]).ok();
        cut_at(&proxy, nth);
        // The number of requests varies a little with what the application does meanwhile.
        let cut = line.run(command, &[]);
        assert!(cut.code == 1 || nth + 30 > changes, "{nth}: {cut:?}");
        proxy.set(|_| Fate::Pass);
        let (finish, expected) = if nth % 2 == 0 {
            ("deploy", &deployed)
        } else {
            ("undeploy", &clean)
        };
        line.run(finish, &[]).ok();
        assert_eq!(
            line.snapshot(),
            *expected,
            "{finish} after {command} was cut at change {nth}"
        );
    }
    line.devices[0].assert_running();
}

#[apply(scenario!)]
fn a_deployment_can_be_cut_anywhere() {
    interrupt("deploy", "undeploy");
}

#[apply(scenario!)]
fn a_removal_can_be_cut_anywhere() {
    interrupt("undeploy", "deploy");
}
