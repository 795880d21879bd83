//! Running as a service: HTTP, signals, reload, and a reader that does not read.

use crate::support::command::BINARY;
use crate::support::network::{http, state};
use crate::support::runtime::Process;
use crate::support::{Line, eventually};
use serde_json::json;
use std::process::{Command, Stdio};

#[apply(scenario!)]
fn http_is_read_only_and_keeps_names_as_text() {
    let line = Line::one_stage(50, 100.0);
    line.edit("[contracts.line]", "[contracts.'<b>\"x\\']");
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(3, "met");
    assert_eq!(http(line.http, "GET", "/healthz"), (200, "ok\n".into()));
    assert_eq!(http(line.http, "POST", "/state").0, 405);
    let metrics = http(line.http, "GET", "/metrics").1;
    assert!(
        metrics.contains(r#"forte_contracts_limit{contract="<b>\"x\\"} 100.0"#)
            && metrics.contains("forte_contracts_device_up{device=\"d0\"} 1"),
        "{metrics}"
    );
    assert_eq!(state(line.http)["contracts"][0]["nodes"][1]["name"], "W");

    let Some(browser) = ["chromium", "chromium-browser"]
        .into_iter()
        .find(|name| Command::new(name).arg("--version").output().is_ok())
    else {
        return crate::support::skip::skip_for_want_of("Chromium");
    };
    let profile = format!("--user-data-dir={}", line.folder.path("browser"));
    let offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1";
    let flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-features=MediaRouter",
        offline,
        "--virtual-time-budget=1500",
        "--dump-dom",
        &profile,
    ];
    let page = Command::new(browser)
        .args(flags)
        .arg(format!("http://127.0.0.1:{}/", line.http))
        .output()
        .unwrap()
        .stdout;
    let page = String::from_utf8_lossy(&page);
    assert!(
        page.contains("<h3 class=\"\">&lt;b&gt;\"x\\</h3>")
            && page.contains("<circle")
            && page.contains("threshold 41.972 ms"),
        "{page}"
    );
}

#[apply(scenario!)]
fn sighup_reloads_and_a_bad_file_leaves_the_old_plan() {
    let line = Line::one_stage(50, 100.0);
    let mut monitor = line.monitor(&["--deploy"]);
    line.edit("limit = \"100 ms\"", "limt = \"90 ms\"");
    monitor.signal("HUP");
    assert!(
        monitor.next(json!({"kind": "reload_failed"}))["message"]
            .as_str()
            .unwrap()
            .contains("limt")
    );
    monitor.next(json!({"verdict": "met", "limit": 100.0}));
    line.edit("limt", "limit");
    line.edit("mean = \"20 ms\"", "mean = \"30 ms\"");
    monitor.signal("HUP");
    monitor.next(json!({"verdict": "met", "limit": 90.0}));
    eventually("the new threshold on the device", || {
        // The monitor needs the port meanwhile.
        std::thread::sleep(std::time::Duration::from_secs(1));
        line.devices[0]
            .reporter("FC_line_W.WATCH.PT")
            .starts_with("T#51")
            .then_some(())
    });
    assert_eq!(
        (
            monitor.end("TERM"),
            monitor.all(json!({"event": "ready"})).len()
        ),
        (Some(0), 1)
    );
}

#[apply(scenario!)]
fn a_pipe_that_nobody_reads_does_not_hold_up_verdicts() {
    let line = Line::one_stage(4, 500.0);
    line.devices[0].write("W.DT", "T#1ms");
    line.edit("mean = \"20 ms\"", "mean = \"1 ms\"");
    let _monitor = Process(
        Command::new(BINARY)
            .args(["monitor", &line.plant, "--deploy", "--json"])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    eventually("the dashboard", || {
        std::net::TcpStream::connect(("127.0.0.1", line.http)).ok()
    });
    // Far more than a pipe holds.
    eventually("verdicts", || {
        let board = http(line.http, "GET", "/state").1;
        let counts =
            serde_json::from_str::<serde_json::Value>(&board).ok()?["contracts"][0]["verdicts"]
                .take();
        (counts
            .as_object()?
            .values()
            .filter_map(|count| count.as_u64())
            .sum::<u64>()
            > 800)
            .then_some(())
    });
}

#[apply(scenario!)]
fn a_component_that_leaves_its_distribution_is_flagged() {
    let line = Line::one_stage(30, 100.0);
    line.edit(
        "mean = \"20 ms\"\nstd_dev = \"20 ms\"",
        "mean = \"8 ms\"\nstd_dev = \"2 ms\"",
    );
    let drift = line
        .monitor(&["--deploy"])
        .next(json!({"event": "drift", "component": "W", "drifted": true}));
    assert!(drift["mean"].as_f64().unwrap() > 18.0);
}
