//! The input as one datagram, and as events at the pins of a chain, for the managers.
#![no_main]
use forte_contracts::unstable::{
    Clock, Combine, Counting, Fact, Format1Report, Hierarchy, Onset, Passage, Report, Statistics,
    chain,
};

const TAPS: usize = 4;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    std::hint::black_box((Report::parse(data), Format1Report::parse(data)));
    let Some((&setup, rest)) = data.split_first() else {
        return;
    };
    let mut hierarchy = Hierarchy {
        is_latency: true,
        ..Hierarchy::default()
    };
    for parent in [None, Some(0), Some(0)] {
        let node = hierarchy.add(parent, String::new(), Combine::Sum);
        hierarchy.nodes[node].statistics = Statistics::new(10.0, 1.0);
    }
    assert!(hierarchy.refine(30.0, 0.01).is_ok());
    let counting = if setup & 1 == 0 {
        Counting::Sum
    } else {
        Counting::WholeWay
    };
    let mut manager = chain(hierarchy, counting, setup & 2 > 0);
    let (clocks, mut findings, mut now, mut counts) =
        ([Clock::new(false)], Vec::new(), 0, [0; TAPS]);
    for step in rest.chunks_exact(3) {
        let (before, tap) = (now, usize::from(step[1]) % TAPS);
        now += i64::from(step[0]).pow(2) * 20;
        counts[tap] += 1;
        let fact = match step[2] {
            0..16 => Fact::Watched(tap as u32, Onset::default()),
            16..32 => Fact::Passed(tap as u32, Passage::counted(counts[tap], before, now)),
            32..36 => Fact::Passed(tap as u32, Passage::past(counts[tap], before)),
            _ => Fact::Passed(tap as u32, Passage::exact(counts[tap], now)),
        };
        manager.take(
            0,
            &[fact, Fact::Complete(None, now)],
            &clocks,
            now,
            &mut findings,
        );
        manager.sweep(&clocks, now, &mut findings);
    }
});
