//! The input as one datagram, and as a run of well-formed reports with arbitrary numbers for the managers.
#![no_main]
use forte_contracts::unstable::{
    Arrival, Combine, Format1Report, Hierarchy, Manager, Report, Shape, Statistics, TIME, UDINT,
    UINT, ULINT, Value, Watch, format_word, wire,
};

fn datagram(shape: Shape, clock: i128, numbers: &[u8]) -> Vec<u8> {
    let mut next = numbers.iter().cycle().map(|&byte| i128::from(byte));
    let mut next = || next.next().unwrap_or(0);
    let mut mark = || {
        [
            UDINT.wrap(next() - 2),
            TIME.wrap((clock - next() * 1_000_000).max(0)),
        ]
    };
    let mut values = vec![
        UINT.wrap(format_word(shape).into()),
        ULINT.wrap(1),
        UDINT.wrap(1),
        TIME.wrap(clock),
        Value::milliseconds(12.0),
    ];
    values.extend(mark());
    values.extend(if shape.is_sampled() {
        mark()[..1].to_vec()
    } else {
        mark().to_vec()
    });
    values.extend(mark().into_iter().filter(|_| shape.is_keyed()));
    if shape == Shape::Quiet {
        values.extend([Value::Bool(clock % 2 == 0), mark()[1].clone()]);
        (0..8).for_each(|_| values.extend([&mark()[..], &mark()[1..]].concat()));
    }
    wire::encode(&values)
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    std::hint::black_box((Report::parse(data), Format1Report::parse(data)));
    let Some((&setup, rest)) = data.split_first() else {
        return;
    };
    let shape = Shape::ALL[usize::from(setup) % Shape::ALL.len()];
    let mut hierarchy = Hierarchy {
        is_latency: !shape.is_sampled(),
        ..Hierarchy::default()
    };
    for parent in [None, Some(0), Some(0)] {
        let node = hierarchy.add(parent, String::new(), Combine::Sum);
        hierarchy.nodes[node].statistics = Statistics::new(10.0, 1.0);
    }
    assert!(hierarchy.refine(30.0, 0.01).is_ok());
    let watch = Watch {
        shape: Some(shape),
        in_flight: if shape.overlaps() { 3 } else { 1 },
        back_to_back: setup > 200,
        scale: 1.0,
        pins: None,
    };
    let (mut manager, mut findings, mut now) =
        (Manager::new(hierarchy, &[watch; 2], 500_000), Vec::new(), 0);
    for step in rest.chunks_exact(8) {
        now += i64::from(step[0]) * 1000;
        if let Some(report) =
            Format1Report::parse(&datagram(shape, i128::from(now) * 1000, &step[2..]))
        {
            manager.take(
                usize::from(step[1] & 1),
                &report.progress,
                Arrival {
                    now,
                    shift: 0,
                    after_loss: step[1] & 2 > 0,
                },
                &mut findings,
            );
        }
        manager.tick(now, &mut findings);
        manager.sweep(now, &mut findings);
    }
});
