//! Two cells feed a parent through a real broker. Skipped where Mosquitto is not installed.

use crate::support::command::BINARY;
use crate::support::runtime::{Process, free_port};
use crate::support::{Folder, Line, Monitor, eventually};
use serde_json::json;
use std::process::{Command, Stdio};

fn mosquitto() -> Option<&'static str> {
    let found = ["mosquitto", "/usr/sbin/mosquitto"]
        .into_iter()
        .find(|path| Command::new(path).arg("-h").output().is_ok());
    found.or_else(|| {
        crate::support::skip::skip_for_want_of("Mosquitto");
        None
    })
}

/// It keeps nothing across a restart.
fn broker(binary: &str, folder: &Folder, port: u16, settings: &str) -> Process {
    let config = folder.write(
        "mosquitto.conf",
        format!("user root\nlistener {port} 127.0.0.1\n{settings}\n"),
    );
    let process = Process(
        Command::new(binary)
            .args(["-c", &config])
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    eventually("the broker", || {
        std::net::TcpStream::connect(("127.0.0.1", port)).ok()
    });
    process
}

fn retained(port: u16, topic: &str, more: &[&str]) -> String {
    let output = Command::new("mosquitto_sub")
        .args([
            "-h",
            "127.0.0.1",
            "-p",
            &port.to_string(),
            "-t",
            topic,
            "-C",
            "1",
            "-W",
            "5",
        ])
        .args(more)
        .output()
        .unwrap();
    String::from_utf8_lossy(&output.stdout).trim().into()
}

#[apply(scenario!)]
fn no_alarm_is_lost_when_the_broker_restarts_and_a_silent_cell_is_unknown() {
    let Some(binary) = mosquitto() else { return };
    let (folder, port) = (Folder::new(), free_port());
    let running = broker(binary, &folder, port, "allow_anonymous true");
    let mqtt = format!("[mqtt]\nbroker = \"mqtt://127.0.0.1:{port}\"\n");
    let lines = ["one", "two/#"].map(|name| {
        let line = Line::one_stage(250, 100.0);
        line.edit("[monitor]", &format!("name = \"{name}\"\n{mqtt}[monitor]"));
        line
    });
    let cell = |step: usize, monitor: &str| {
        format!(
            "[components.C{step}]\ninputs = [\"s{step}\"]\noutputs = [\"s{}\"]\nproperties.latency = {{ mean = \"20 ms\", std_dev = \"40 ms\", remote = {{ monitor = \"{monitor}\", contract = \"line\" }} }}\n",
            step + 1
        )
    };
    let site = crate::support::line::site(free_port(), free_port(), &[]);
    let mut parent = Monitor::start(
        &folder.write(
            "parent.toml",
            site + &mqtt
                + &cell(0, "one")
                + &cell(1, "two/#")
                + &crate::support::line::contract(2, 135.0),
        ),
        &[],
    );
    let mut cells = lines
        .each_ref()
        .map(|line| line.monitor(&["--deploy", "--journal", &line.folder.path("journal")]));
    parent.meets_in(40.0, 10.0);

    drop(running);
    lines[0].devices[0].write("W.DT", "T#160ms");
    cells[0].verdicts(4, "violated");
    lines[0].devices[0].write("W.DT", "T#20ms");
    cells[0].verdicts(2, "met");
    let _running = broker(binary, &folder, port, "allow_anonymous true");
    let alarms = cells[0].all(json!({"verdict": "violated"})).len();
    parent.take(alarms, json!({"event": "overdue", "component": "C0"}));
    parent.verdicts(8, "met");
    assert_eq!(
        parent
            .all(json!({"event": "overdue", "component": "C0"}))
            .len(),
        cells[0].all(json!({"verdict": "violated"})).len()
    );
    assert!(retained(port, "forte-contracts/one/state", &[]).contains("\"violated\":"));

    cells[1].end("KILL");
    parent.next(json!({"event": "device", "device": "two/#", "state": "down"}));
    parent.verdicts(2, "unknown");
    assert_eq!(
        retained(port, "forte-contracts/two%2F%23/status", &[]),
        "offline"
    );
}

#[apply(scenario!)]
fn tls_and_a_password_from_the_environment() {
    let Some(binary) = mosquitto() else { return };
    let (line, port) = (Line::one_stage(100, 100.0), free_port());
    let script = "openssl req -x509 -newkey rsa:2048 -nodes -keyout ca.key -out ca.pem -subj /CN=ca && \
        openssl req -x509 -newkey rsa:2048 -nodes -keyout broker.key -out broker.pem -subj /CN=broker -CA ca.pem -CAkey ca.key \
        -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE && mosquitto_passwd -b -c passwords cell secret";
    assert!(
        Command::new("sh")
            .args(["-c", script])
            .current_dir(line.folder.path(""))
            .output()
            .unwrap()
            .status
            .success()
    );
    let [ca, certificate, key, passwords] =
        ["ca.pem", "broker.pem", "broker.key", "passwords"].map(|name| line.folder.path(name));
    let _broker = broker(
        binary,
        &line.folder,
        port,
        &format!("certfile {certificate}\nkeyfile {key}\npassword_file {passwords}"),
    );
    line.append(&format!("[mqtt]\nbroker = \"mqtts://127.0.0.1:{port}\"\nca_file = \"ca.pem\"\nusername = \"cell\"\npassword_env = \"CELL_PASSWORD\"\n"));
    line.run("monitor", &[]).fails(2, &["CELL_PASSWORD"]);

    let mut monitor = Monitor::spawn(
        Command::new(BINARY)
            .args(["monitor", &line.plant, "--deploy", "--json"])
            .env("CELL_PASSWORD", "secret"),
    );
    monitor.verdicts(1, "met");
    let login = ["--cafile", &ca, "--insecure", "-u", "cell", "-P", "secret"];
    assert!(
        retained(port, "forte-contracts/plant/events/verdict/line", &login)
            .contains("\"unit\":\"ms\"")
    );
    assert_eq!(
        (
            monitor.end("TERM"),
            retained(port, "forte-contracts/plant/status", &login)
        ),
        (Some(0), "offline".into())
    );
}

fn with_broker(line: Line, port: u16) -> Line {
    line.append(&format!("[mqtt]\nbroker = \"mqtt://127.0.0.1:{port}\"\n"));
    line
}

/// It passes a cell's verdicts on as they are.
fn parent(folder: &Folder, port: u16) -> Monitor {
    let text = format!(
        "name = 'parent'\n{}[mqtt]\nbroker = 'mqtt://127.0.0.1:{port}'\n[components.Cell]\ninputs = 's0'\noutputs = 's1'
         properties.latency = {{ mean = '20 ms', std_dev = '40 ms', remote = {{ monitor = 'plant', contract = 'line' }} }}\n{}",
        crate::support::line::site(free_port(), free_port(), &[]),
        crate::support::line::contract(1, 99.0)
    );
    Monitor::start(&folder.write("parent.toml", text), &[])
}

/// Returns once the parent has had as many violations as the cell.
#[track_caller]
fn assert_violations_arrive(line: &Line, cell: &mut Monitor, parent: &mut Monitor) {
    line.devices[0].write("W.DT", "T#130ms");
    cell.verdicts(3, "violated");
    line.devices[0].write("W.DT", "T#20ms");
    cell.verdicts(2, "met");
    let violations = cell.all(json!({"verdict": "violated"})).len();
    eventually("the violations at the parent", || {
        (parent.all(json!({"verdict": "violated"})).len() >= violations).then_some(())
    });
}

#[apply(scenario!)]
fn a_parent_hears_a_cell_whose_journal_was_restored_from_a_backup() {
    let Some(binary) = mosquitto() else { return };
    let (folder, port) = (Folder::new(), free_port());
    let _broker = broker(binary, &folder, port, "allow_anonymous true");
    let (line, mut parent) = (
        with_broker(Line::one_stage(150, 100.0), port),
        parent(&folder, port),
    );
    let [journal, backup] = ["journal", "backup"].map(|name| line.folder.path(name));
    let flags = ["--deploy", "--journal", &journal];
    for cycles in [2, 30] {
        let mut cell = line.monitor(&flags);
        parent.verdicts(cycles, "met");
        cell.end("TERM");
        if cycles == 2 {
            std::fs::copy(&journal, &backup).unwrap();
        }
    }
    assert!(parent.all(json!({"kind": "cell_rewound"})).is_empty());
    std::fs::copy(&backup, &journal).unwrap();
    let mut cell = line.monitor(&flags);
    parent.next(json!({"kind": "cell_rewound"}));
    assert_violations_arrive(&line, &mut cell, &mut parent);
}

/// A limit on the size of files stands in for a full disk.
#[apply(scenario!)]
fn violations_are_published_while_the_journal_cannot_grow() {
    let Some(binary) = mosquitto() else { return };
    let (folder, port) = (Folder::new(), free_port());
    let _broker = broker(binary, &folder, port, "allow_anonymous true");
    let (line, mut parent) = (
        with_broker(Line::one_stage(150, 100.0), port),
        parent(&folder, port),
    );
    let script = format!(
        "trap '' XFSZ; ulimit -f 200; exec {BINARY} monitor {} --json --deploy --journal {}",
        line.plant,
        line.folder.path("journal")
    );
    let mut cell = Monitor::spawn(
        Command::new("sh")
            .args(["-c", &script])
            .stderr(Stdio::null()),
    );
    cell.next(json!({"kind": "journal_failed"}));
    assert_violations_arrive(&line, &mut cell, &mut parent);
}

#[apply(scenario!)]
fn what_a_broker_refuses_is_named() {
    let Some(binary) = mosquitto() else { return };
    let (folder, port) = (Folder::new(), free_port());
    let line = with_broker(Line::one_stage(150, 100.0), port);
    let acl = format!(
        "acl_file {}",
        folder.write("acl", "topic readwrite elsewhere/#\n")
    );
    for (setting, cause) in [
        ("max_qos 0", "refuses messages of QoS 1"),
        (&acl, "ACL"),
        ("retain_available false", "refuses retained messages"),
    ] {
        let _broker = broker(
            binary,
            &folder,
            port,
            &format!("allow_anonymous true\n{setting}"),
        );
        let mut monitor = line.monitor(&["--deploy"]);
        monitor.waits_for(cause);
        if setting.starts_with("retain") {
            assert!(
                retained(port, "forte-contracts/plant/events/verdict/line", &[])
                    .contains("\"cycle\"")
            );
        }
    }
}

#[apply(scenario!)]
fn alarms_that_an_acl_has_denied_are_named_and_sent_by_the_next_run() {
    let Some(binary) = mosquitto() else { return };
    let (folder, port) = (Folder::new(), free_port());
    let line = with_broker(Line::one_stage(150, 100.0), port);
    let acl = folder.write(
        "acl",
        "topic readwrite #\ntopic deny forte-contracts/plant/events/#\n",
    );
    let denying = broker(
        binary,
        &folder,
        port,
        &format!("allow_anonymous true\nacl_file {acl}"),
    );
    let flags = ["--deploy", "--journal", &line.folder.path("journal")];
    let mut cell = line.monitor(&flags);
    line.devices[0].write("W.DT", "T#130ms");
    let first = cell.next(json!({"event": "overdue"}));
    cell.waits_for("acknowledges alarms but");
    cell.end("TERM");
    drop(denying);

    let _broker = broker(binary, &folder, port, "allow_anonymous true");
    let arguments = [
        "-h",
        "127.0.0.1",
        "-p",
        &port.to_string(),
        "-t",
        "+/+/events/alarm/#",
        "-t",
        "hello",
    ];
    let mut subscriber = Monitor::spawn(Command::new("mosquitto_sub").args(arguments));
    let hello = Command::new("mosquitto_pub")
        .args(&arguments[..4])
        .args(["-r", "-t", "hello", "-m", "{}"])
        .status();
    assert!(hello.unwrap().success());
    subscriber.next(json!({}));
    let _cell = line.monitor(&flags);
    subscriber.next(json!({"time": first["time"]}));
}

#[apply(scenario!)]
fn a_parent_says_that_a_cells_verdicts_are_denied_and_gets_them_afterwards() {
    let Some(binary) = mosquitto() else { return };
    let (folder, port) = (Folder::new(), free_port());
    let line = with_broker(Line::one_stage(150, 100.0), port);
    let acl = folder.write(
        "acl",
        "topic readwrite #\ntopic deny forte-contracts/plant/events/verdict/#\n",
    );
    let settings = format!("allow_anonymous true\nacl_file {acl}");
    let denying = broker(binary, &folder, port, &settings);
    let mut parent = parent(&folder, port);
    let mut cell = line.monitor(&["--deploy", "--journal", &line.folder.path("journal")]);
    parent.waits_for("the state of `plant` but not all events");
    line.devices[0].write("W.DT", "T#130ms");
    cell.verdicts(2, "violated");
    drop(denying);

    let _broker = broker(binary, &folder, port, "allow_anonymous true");
    assert_violations_arrive(&line, &mut cell, &mut parent);
}

#[apply(scenario!)]
fn two_monitors_with_one_name_say_so_and_both_stay_connected() {
    let Some(binary) = mosquitto() else { return };
    let (folder, port) = (Folder::new(), free_port());
    let _broker = broker(binary, &folder, port, "allow_anonymous true");
    let lines = [(); 2].map(|()| with_broker(Line::one_stage(150, 100.0), port));
    let mut monitors = lines.each_ref().map(|line| line.monitor(&["--deploy"]));
    for monitor in &mut monitors {
        monitor.waits_for("another monitor with the same name");
        monitor.verdicts(5, "met");
        assert_eq!(monitor.all(json!({"kind": "waiting"})).len(), 1);
    }
}
