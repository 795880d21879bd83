//! The managers beside RTLola, both fed the starts and finishes of a recorded trace.

use crate::Outcome;
use forte_contracts::unstable::{
    Clock, Combine, Counting, Fact, Finding, Hierarchy, Manager, Onset, Passage, Statistics,
    Verdict, chain,
};
use rtlola_interpreter::input::ArrayFactory;
use rtlola_interpreter::monitor::TriggerMessages;
use rtlola_interpreter::time::RelativeFloat;
use rtlola_interpreter::{ConfigBuilder, Value};
use serde_json::json;
use std::convert::Infallible;
use std::time::{Duration, Instant};

const CYCLES: usize = 200_000;
/// Tight enough that the recording has all three verdicts.
const LIMIT: f64 = 1670.0;

/// Time in microseconds, component, and whether it is a finish.
type Event = (i64, usize, bool);

pub fn hierarchy() -> Result<Hierarchy, &'static str> {
    let mut hierarchy = Hierarchy {
        is_latency: true,
        ..Hierarchy::default()
    };
    hierarchy.add(None, "sorting".into(), Combine::Sum);
    for (mean, std_dev) in [(1546.7, 54.382), (59.651, 0.3303), (31.772, 1.2706)] {
        let node = hierarchy.add(Some(0), String::new(), Combine::Sum);
        hierarchy.nodes[node].statistics = Statistics::new(mean, std_dev);
    }
    hierarchy.nodes[0].reserve = 10.0;
    hierarchy
        .refine(LIMIT, 0.01)
        .map(|()| hierarchy)
        .map_err(|_| "infeasible")
}

/// The managers of the three components, which hear of one event at a time.
pub struct Watching {
    manager: Manager,
    clocks: [Clock; 1],
    counts: [u32; 6],
    findings: Vec<Finding>,
    events: i64,
}

impl Watching {
    pub fn new(hierarchy: Hierarchy, counting: Counting) -> Self {
        let (mut manager, clocks) = (chain(hierarchy, counting, false), [Clock::new(false)]);
        let watched = Vec::from_iter((0..6).map(|tap| Fact::Watched(tap, Onset::default())));
        manager.take(0, &watched, &clocks, 0, &mut Vec::new());
        Self {
            manager,
            clocks,
            counts: [0; 6],
            findings: Vec::new(),
            events: 0,
        }
    }

    pub fn take(&mut self, now: i64, tap: usize) -> impl Iterator<Item = Verdict> {
        self.counts[tap] += 1;
        let passed = Fact::Passed(tap as u32, Passage::exact(self.counts[tap], now));
        let facts = [passed, Fact::Complete(None, now)];
        self.manager
            .take(0, &facts, &self.clocks, now, &mut self.findings);
        self.events += 1;
        if self.events % 600 == 0 {
            self.manager.sweep(&self.clocks, now, &mut self.findings);
        }
        self.findings.drain(..).filter_map(|finding| match finding {
            Finding::Verdict { decision, .. } => Some(decision.verdict),
            _ => None,
        })
    }
}

fn ours(hierarchy: Hierarchy, events: &[Event]) -> Vec<Verdict> {
    let (mut watching, mut verdicts) = (Watching::new(hierarchy, Counting::Sum), Vec::new());
    for &(now, leaf, is_finish) in events {
        verdicts.extend(watching.take(now, 2 * leaf + usize::from(is_finish)));
    }
    verdicts
}

/// Pairs each finish with the last start, and judges when the last component finishes.
fn specification(hierarchy: &Hierarchy) -> String {
    let micros = |node: usize| (hierarchy.nodes[node].threshold * 1e3).round();
    let component = |n: usize| {
        format!(
            "input s{n}: Int64\ninput f{n}: Int64\noutput l{n} @f{n} := f{n} - s{n}.hold(or: 0)\noutput over{n} @f{n} := l{n} > {}\n",
            micros(n + 1)
        )
    };
    (0..3).map(component).collect::<String>()
        + &format!(
            "output broken @f2 := l0.hold(or: 0) + l1.hold(or: 0) + l2 > {}\n",
            micros(0)
        )
        + "output alarm @f2 := over0.hold(or: false) || over1.hold(or: false) || over2\n"
        + "trigger broken \"violated\"\ntrigger !broken && alarm \"absorbed\"\ntrigger !broken && !alarm \"met\"\n"
}

pub fn run(trace: &str) -> Outcome {
    let text = std::fs::read_to_string(trace)?;
    let rows: Vec<Vec<f64>> = text
        .lines()
        .filter_map(|line| line.split(',').map(|cell| cell.parse().ok()).collect())
        .collect();
    let mut events: Vec<Event> = Vec::new();
    for (cycle, row) in rows.iter().cycle().take(CYCLES).enumerate() {
        let mut time = cycle as i64 * 2_000_000 + 10_000_000;
        for (leaf, value) in row.iter().enumerate() {
            let finish = time + (value * 1e3).round() as i64;
            events.extend([(time, leaf, false), (finish, leaf, true)]);
            time = finish + 100;
        }
    }
    let hierarchy = hierarchy()?;
    let configured = ConfigBuilder::new()
        .spec_str(&specification(&hierarchy))
        .offline::<RelativeFloat>();
    let mut monitor = configured
        .with_event_factory::<ArrayFactory<6, Infallible, [Value; 6]>>()
        .with_verdict::<TriggerMessages>()
        .monitor()?;

    let began = Instant::now();
    let verdicts = ours(hierarchy, &events);
    let (seconds, began, mut theirs) = (began.elapsed().as_secs_f64(), Instant::now(), Vec::new());
    for &(time, leaf, is_finish) in &events {
        let inputs = std::array::from_fn(|at| {
            if at == 2 * leaf + usize::from(is_finish) {
                Value::Signed(time)
            } else {
                Value::None
            }
        });
        theirs.extend(
            monitor
                .accept_event(inputs, Duration::from_micros(time as u64))?
                .event
                .into_iter()
                .map(|trigger| trigger.2),
        );
    }
    let rtlola_seconds = began.elapsed().as_secs_f64();
    let same = verdicts
        .iter()
        .map(|verdict| verdict.word())
        .eq(theirs.iter().map(String::as_str));
    Ok(
        json!({ "events": events.len(), "seconds": seconds, "rtlola_seconds": rtlola_seconds, "same_verdicts": same }),
    )
}
