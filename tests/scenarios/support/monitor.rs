//! A running `monitor --json`, and waiting for what it says.

use super::command::BINARY;
use super::runtime::Process;
use serde_json::Value;
use std::io::{BufRead, BufReader};
use std::ops::Range;
use std::process::{Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

/// Only there so that a failure ends; no test depends on being quicker.
const PATIENCE: Duration = Duration::from_secs(30);

#[track_caller]
pub fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(outcome) = attempt() {
            return outcome;
        }
        assert!(Instant::now() < deadline, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Whether the event has all these fields.
pub fn matches(event: &Value, pattern: &Value) -> bool {
    pattern
        .as_object()
        .unwrap()
        .iter()
        .all(|(key, value)| event[key] == *value)
}

/// Of the events that have the field. A busy machine leaves some totals only bounded.
pub fn median(events: &[Value], field: &str) -> f64 {
    let mut values: Vec<f64> = events
        .iter()
        .filter_map(|event| event[field].as_f64())
        .collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub struct Monitor {
    process: Process,
    lines: Receiver<Value>,
    /// Everything it has said so far.
    pub seen: Vec<Value>,
}

/// After a failure it gets the chance to stop what it has started, as the demo does its runtimes.
impl Drop for Monitor {
    fn drop(&mut self) {
        if std::thread::panicking() && matches!(self.process.0.try_wait(), Ok(None)) {
            self.signal("INT");
            std::thread::sleep(Duration::from_secs(5));
        }
    }
}

impl Monitor {
    pub fn start(plant: &str, flags: &[&str]) -> Self {
        let mut monitor = Self::spawn(
            Command::new(BINARY)
                .args(["monitor", plant, "--json"])
                .args(flags),
        );
        monitor.next(serde_json::json!({"event": "ready"}));
        monitor
    }

    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let ((sender, lines), stdout) = (channel(), BufReader::new(child.stdout.take().unwrap()));
        std::thread::spawn(move || {
            stdout
                .lines()
                .map_while(Result::ok)
                .filter_map(|line| serde_json::from_str(&line).ok())
                .try_for_each(|event| sender.send(event))
        });
        Self {
            process: Process(child),
            lines,
            seen: Vec::new(),
        }
    }

    /// The next event with these fields.
    #[track_caller]
    pub fn next(&mut self, pattern: Value) -> Value {
        self.next_where(pattern, |_| true)
    }

    /// The same, of those that also pass the test. A loop round [`Self::next`] would never give up.
    #[track_caller]
    pub fn next_where(&mut self, pattern: Value, test: impl Fn(&Value) -> bool) -> Value {
        let deadline = Instant::now() + PATIENCE;
        while let Some(event) = deadline
            .checked_duration_since(Instant::now())
            .and_then(|left| self.lines.recv_timeout(left).ok())
        {
            self.seen.push(event.clone());
            if matches(&event, &pattern) && test(&event) {
                return event;
            }
        }
        let last: Vec<String> = self
            .seen
            .iter()
            .rev()
            .take(14)
            .rev()
            .map(Value::to_string)
            .collect();
        panic!("no {pattern} after:\n{}", last.join("\n"));
    }

    #[track_caller]
    pub fn take(&mut self, count: usize, pattern: Value) -> Vec<Value> {
        let mut events = Vec::new();
        while events.len() < count {
            events.push(self.next(pattern.clone()));
        }
        events
    }

    #[track_caller]
    pub fn verdicts(&mut self, count: usize, verdict: &str) -> Vec<Value> {
        self.take(
            count,
            serde_json::json!({"event": "verdict", "verdict": verdict}),
        )
    }

    /// The next notice that it waits for something, with these words.
    #[track_caller]
    pub fn waits_for(&mut self, words: &str) {
        let has_them = |notice: &Value| notice["message"].to_string().contains(words);
        self.next_where(serde_json::json!({"kind": "waiting"}), has_them);
    }

    /// Waits for five of these events in a row whose median `field` is in the range, and returns them.
    /// A busy machine makes some timers late, but a wrong measurement is wrong every time.
    #[track_caller]
    pub fn settles(&mut self, pattern: Value, field: &str, range: Range<f64>) -> Vec<Value> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let events = self.take(5, pattern.clone());
            let is_measured = events.iter().any(|event| event[field].is_number());
            if is_measured && range.contains(&median(&events, field)) {
                return events;
            }
            let is_awaited = Instant::now() < deadline;
            assert!(is_awaited, "no {field} in {range:?}: {events:#?}");
        }
    }

    /// The same for items that are `met`, with this total give or take the tolerance.
    #[track_caller]
    pub fn meets_in(&mut self, total: f64, tolerance: f64) -> Vec<Value> {
        let met = serde_json::json!({"event": "verdict", "verdict": "met"});
        self.settles(met, "total", total - tolerance..total + tolerance)
    }

    /// Those seen so far with these fields.
    pub fn all(&mut self, pattern: Value) -> Vec<Value> {
        self.seen.extend(self.lines.try_iter());
        self.seen
            .iter()
            .filter(|event| matches(event, &pattern))
            .cloned()
            .collect()
    }

    pub fn signal(&self, name: &str) {
        self.process.signal(name);
    }

    /// Sends the signal, and returns the exit code once everything it said has been seen.
    pub fn end(&mut self, signal: &str) -> Option<i32> {
        self.signal(signal);
        let status = eventually("the monitor to end", || self.process.0.try_wait().unwrap());
        self.seen.extend(self.lines.iter());
        status.code()
    }
}
