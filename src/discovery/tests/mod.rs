//! From small applications to outlines, with no device.

mod saving;

use super::census::Census;
use super::lesson::FirstItems;
use super::outline::Outline;
use super::request::{Ends, Request};
use super::route::Route;
use super::sources::Application;
use super::text::Frame;
use crate::error::Result;
use crate::iec61499::network::Network;
use crate::iec61499::project::Resource;
use crate::plant::plan::Plan;

/// `|` begins another device.
fn application(words: &str) -> Application {
    let mut application = Application::default();
    for (number, words) in words.split('|').enumerate() {
        let resource = Resource {
            device: format!("d{number}"),
            name: "RES".into(),
            network: Network::of_words(words),
            is_unsorted: true,
            ..Resource::default()
        };
        application.resources.push(resource);
    }
    application
}

fn ends(words: &str, from: &str, to: &str) -> Result<Ends> {
    let pins = |text: &str| text.split(' ').map(String::from).collect();
    Request {
        from: pins(from),
        to: pins(to),
        links: Vec::new(),
    }
    .find_in(application(words))
}

fn frame(limit: f64) -> Frame {
    let devices = [0, 1].map(|number| (format!("d{number}"), format!("127.0.0.1:{}", number + 1)));
    Frame {
        devices: devices.into(),
        limit: Some(limit),
        ..Frame::default()
    }
}

/// Every outline has to be a plant that can be planned, with all its components on the way.
fn counted(words: &str, from: &str, to: &str, counts: &[(&str, u64)]) -> Outline {
    let (ends, mut census) = (ends(words, from, to).unwrap(), Census::default());
    for (name, count) in counts {
        census.note(
            (0..ends.events.pins.len())
                .find(|&pin| ends.events.name(pin) == *name)
                .unwrap(),
            *count,
        );
    }
    let outline = Outline::of(&ends.events, &Route::between(&ends).unwrap(), &mut census).unwrap();
    let plan = outline.plant(&frame(100.0)).and_then(Plan::provisional);
    let plan = plan.unwrap_or_else(|error| {
        panic!(
            "{error}\n{words}\n{}",
            outline.text(&frame(100.0), |_| String::new())
        )
    });
    assert_eq!(
        plan.leaves(0).count(),
        outline.watched().count(),
        "{words}\n{from} to {to}: {:#?}",
        summary(&outline)
    );
    outline
}

fn outline(words: &str, from: &str, to: &str) -> Outline {
    counted(words, from, to, &[])
}

/// Each watched component in a line.
fn summary(outline: &Outline) -> Vec<String> {
    let mut lines = Vec::new();
    for (component, _, latency) in outline.watched() {
        let mut line = format!(
            "{}: {} to {}",
            component.name, latency.start, latency.finish
        );
        line.extend(latency.rejects.iter().map(|pin| format!(", or {pin}")));
        line.extend(
            latency
                .other_starts
                .iter()
                .map(|pin| format!(", also from {pin}")),
        );
        line.extend(latency.habits.may_leave.then_some(", may leave"));
        line.extend(
            latency
                .habits
                .may_hide
                .filter(|_| latency.finish_at.is_none())
                .map(|most| format!(", may hold {most}")),
        );
        lines.push(line);
    }
    lines
}

const SORTER: &str = "Feed:E_CYCLE Inspect:E_DELAY Count:E_CTU Sort:E_SWITCH Pack:E_DELAY Eject:E_DELAY Fan:E_CYCLE Blink:E_T_FF \
    START.COLD>Feed.START Feed.EO>Inspect.START Inspect.EO>Count.CU Count.CUO>Sort.EI Count.Q>Sort.G Sort.EO0>Pack.START \
    Sort.EO1>Eject.START Sort.EO1>Count.R Fan.EO>Blink.CLK";

#[test]
fn a_switch_makes_alternatives_or_a_reject_and_only_the_path_is_kept() {
    let expected = [
        "Inspect: Feed.EO to Inspect.EO",
        "Count + Sort: Inspect.EO to Sort.EO0, or Sort.EO1",
        "Pack: Sort.EO0 to Pack.EO",
    ];
    assert_eq!(summary(&outline(SORTER, "Feed.EO", "Pack.EO")), expected);
    let both = outline(SORTER, "Feed.EO", "Pack.EO Eject.EO");
    assert_eq!(
        both.alternatives,
        [["Count + Sort.EO0", "Count + Sort.EO1"]]
    );
}

#[test]
fn stop_and_reset_start_no_work() {
    let words = "Edge:E_SWITCH Wait:E_DELAY Count:E_CTU Edge.EO0>Wait.STOP Edge.EO1>Wait.START Edge.EO0>Count.R";
    for to in ["Wait.EO", "Count.RO"] {
        let error = Route::between(&ends(words, "Edge.EO0", to).unwrap())
            .unwrap_err()
            .to_string();
        assert!(error.contains("Wait.STOP: STOP starts no work"), "{error}");
    }
    let with = |exits| {
        summary(&counted(
            words,
            "Edge.EO1",
            "Wait.EO",
            &[("Edge.EO1", 9), ("Wait.EO", exits)],
        ))
    };
    assert_eq!(with(8), ["Wait: Edge.EO1 to Wait.EO"]);
    assert_eq!(with(4), ["Wait: Edge.EO1 to Wait.EO, may leave"]);
}

#[test]
fn a_way_through_resets_is_suggested_and_then_followed_like_any_other() {
    let words = "Tick:E_CYCLE Count:E_CTU Wait:E_DELAY Watch:E_STOPWATCH Tick.EO>Count.R Count.RO>Wait.START Wait.EO>Watch.STOP";
    let refused = Route::between(&ends(words, "Tick.EO", "Watch.EO").unwrap()).unwrap_err();
    let flags = "`--link Count.R=Count.RO --link Watch.STOP=Watch.EO`";
    assert!(refused.to_string().contains(flags), "{refused}");

    let request = Request {
        from: vec!["Tick.EO".into()],
        to: vec!["Watch.EO".into()],
        links: vec![
            ("Count.R".into(), "Count.RO".into()),
            ("Watch.STOP".into(), "Watch.EO".into()),
        ],
    };
    let route = Route::between(&request.find_in(application(words)).unwrap()).unwrap();
    let mut exits = route.steps.iter().flat_map(|step| &step.onward);
    assert!(route.steps.len() == 3 && exits.all(|exit| !exit.is_linked));
}

#[test]
fn loops_that_never_pause_get_no_tap_inside() {
    let words = "Tick:E_CYCLE Outer:E_CTU IsDone:E_SWITCH Inner:E_CTU IsFull:E_SWITCH Wait:E_DELAY \
        Tick.EO>Outer.CU Outer.CUO>IsDone.EI IsDone.EO0>Inner.R Inner.RO>Inner.CU Inner.CUO>IsFull.EI \
        IsFull.EO0>Inner.CU IsFull.EO1>Outer.CU IsDone.EO1>Wait.START";
    let counts = [("Tick.EO", 40), ("IsDone.EO1", 40)];
    assert_eq!(
        summary(&counted(words, "Tick.EO", "Wait.EO", &counts)),
        [
            "Outer + IsDone: Tick.EO to IsDone.EO1",
            "Wait: IsDone.EO1 to Wait.EO"
        ]
    );
}

#[test]
fn nor_does_what_every_round_passes_on_its_way_to_a_switch_beside_the_loop() {
    let words = "Tick:E_CYCLE Round:E_CTU More:F_NOT Again:E_PERMIT IsFull:F_GT Done:E_SWITCH Wait:E_DELAY \
        Tick.EO>Round.CU Round.CUO>More.REQ More.CNF>Again.EI More.OUT>Again.PERMIT Again.EO>Round.CU \
        Round.CUO>IsFull.REQ IsFull.CNF>Done.EI Done.EO1>Wait.START";
    let counts = [("Tick.EO", 40), ("Done.EO0", 80_000), ("Done.EO1", 40)];
    assert_eq!(
        summary(&counted(words, "Tick.EO", "Wait.EO", &counts)),
        [
            "Round + IsFull + Done: Tick.EO to Done.EO1",
            "Wait: Done.EO1 to Wait.EO"
        ]
    );
}

#[test]
fn a_gate_lets_items_leave_only_if_the_application_can_close_it() {
    let words = "Scan:E_CYCLE Key:E_CYCLE Count:E_CTU Gate:E_PERMIT Scan.EO>Count.CU Key.EO>Count.CU Count.CUO>Gate.EI";
    let open = [
        "Count: Scan.EO to Count.CUO, also from Key.EO",
        "Gate: Count.CUO to Gate.EO",
    ];
    assert_eq!(summary(&outline(words, "Scan.EO", "Gate.EO")), open);
    let fed = outline(
        &format!("{words} Count.Q>Gate.PERMIT"),
        "Scan.EO",
        "Gate.EO",
    );
    assert_eq!(summary(&fed)[1], "Gate: Count.CUO to Gate.EO, may leave");
}

#[test]
fn counts_tell_a_fork_from_alternatives_rejects_and_overlap() {
    let words =
        "In:E_CYCLE X:Custom A:E_DELAY B:E_DELAY In.EO>X.REQ X.LEFT>A.START X.RIGHT>B.START";
    let with = |to, left, right| {
        counted(
            words,
            "In.EO",
            to,
            &[("In.EO", 100), ("X.LEFT", left), ("X.RIGHT", right)],
        )
    };
    let fork = with("A.EO B.EO", 100, 100);
    assert!(
        fork.alternatives.is_empty() && summary(&fork).iter().all(|line| !line.contains(',')),
        "{fork:#?}"
    );
    assert_eq!(
        with("A.EO B.EO", 90, 10).alternatives,
        [["X.LEFT", "X.RIGHT"]]
    );
    assert_eq!(
        summary(&with("A.EO", 90, 10))[0],
        "X: In.EO to X.LEFT, or X.RIGHT"
    );
    assert_eq!(
        summary(&with("A.EO", 50, 100))[0],
        "X: In.EO to X.LEFT, may leave"
    );
    assert_eq!(
        summary(&with("A.EO", 97, 0))[0],
        "X: In.EO to X.LEFT, may hold 4"
    );
}

#[test]
fn a_guessed_way_that_no_event_takes_is_dropped() {
    let words = "In:E_CYCLE X:Custom Slow:E_DELAY End:E_MERGE In.EO>X.REQ X.DONE>End.EI1 X.FAILED>Slow.START Slow.EO>End.EI2";
    let outline = counted(words, "In.EO", "End.EO", &[("In.EO", 100), ("X.DONE", 100)]);
    assert_eq!(
        summary(&outline),
        [
            "X: In.EO to X.DONE",
            "End: X.DONE to End.EO, also from Slow.EO"
        ]
    );
}

#[test]
fn branches_that_wait_for_each_other_are_not_timed_while_they_do() {
    let words = "In:E_CYCLE Fork:E_SPLIT A:E_DELAY B:E_DELAY Join:E_REND C:E_DELAY \
        In.EO>Fork.EI Fork.EO1>A.START Fork.EO2>B.START A.EO>Join.EI1 B.EO>Join.EI2 Join.EO>C.START";
    let through = outline(words, "In.EO", "C.EO");
    assert_eq!(
        summary(&through),
        ["A: In.EO to A.EO", "B: In.EO to B.EO", "C: Join.EO to C.EO"]
    );
    assert_eq!(through.components[2].inputs, ["A.EO", "B.EO"]);
    assert_eq!(outline(words, "In.EO", "Join.EO").outputs, ["A.EO", "B.EO"]);
}

#[test]
fn a_hop_is_named_after_its_blocks_and_a_missing_one_suggests_a_link() {
    let words = "Key:E_CYCLE Send:PUBLISH_0 Send.ID=localhost:5000 Key.EO>Send.REQ | Take:SUBSCRIBE_0 Take.ID=127.0.0.1:5000 Lamp:E_DELAY Take.IND>Lamp.START";
    assert_eq!(
        summary(&outline(words, "Key.EO", "Lamp.EO"))[0],
        "Send -> Take: Key.EO to Take.IND"
    );
    let apart = words.replace("1:5000", "1:5001");
    let error = Route::between(&ends(&apart, "Key.EO", "Lamp.EO").unwrap())
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("localhost:5000") && error.contains("--link Send=Take"),
        "{error}"
    );
    let request = Request {
        from: vec!["Key.EO".into()],
        to: vec!["Lamp.EO".into()],
        links: vec![("Send".into(), "Take".into())],
    };
    assert_eq!(
        Route::between(&request.find_in(application(&apart)).unwrap())
            .unwrap()
            .steps
            .len(),
        2
    );
}

#[test]
fn pins_are_found_by_the_ends_of_their_names_and_inputs_by_their_feeders() {
    let words = "App.Key:E_CYCLE App.A.W:E_DELAY App.B.W:E_DELAY App.Key.EO>App.A.W.START App.A.W.EO>App.B.W.START | App.Key:E_CYCLE";
    let error = |from, to| ends(words, from, to).err().unwrap().to_string();
    assert!(error("Key.EO", "A.W.EO").contains("d0/RES/App.Key.EO, d1/RES/App.Key.EO"));
    assert!(error("Kye.EO", "A.W.EO").contains("did you mean `d0/App.Key.EO`"));
    let found = ends(words, "d0/RES/Key.EO", "B.W.START").unwrap();
    assert!(found.notes[0].ends_with("App.A.W.EO"), "{:?}", found.notes);
}

#[test]
fn subapplications_become_levels_and_long_runs_of_trivial_blocks_one_component() {
    let (mut words, mut pin) = ("App.In:E_CYCLE".to_owned(), "App.In.EO".to_owned());
    let trivial = (0..20).map(|number| format!("App.T{number}:E_T_FF:CLK"));
    for block in
        trivial.chain(["App.S.A", "App.S.B", "App.C"].map(|name| format!("{name}:E_DELAY:START")))
    {
        let ((declaration, input), name) = (
            block.rsplit_once(':').unwrap(),
            block.split(':').next().unwrap(),
        );
        words += &format!(" {declaration} {pin}>{name}.{input}");
        pin = format!("{name}.EO");
    }
    let outline = outline(&words, "In.EO", "C.EO");
    let names = Vec::from_iter(outline.components.iter().map(|each| each.name.as_str()));
    assert_eq!(
        names,
        ["App.T0 .. App.T19", "App.S.A", "App.S.B", "App.C", "App.S"]
    );
    assert_eq!(outline.components[4].parts, ["App.S.A", "App.S.B"]);
}

#[test]
fn any_wiring_that_has_a_path_gives_a_plant_that_can_be_planned() {
    const KINDS: [(&str, &[&str], &[&str]); 7] = [
        ("E_DELAY", &["START", "START", "STOP"], &["EO"]),
        ("E_SPLIT", &["EI"], &["EO1", "EO2"]),
        ("E_SWITCH", &["EI"], &["EO0", "EO1"]),
        ("E_REND", &["EI1", "EI2"], &["EO"]),
        ("E_CTU", &["CU", "CU", "R"], &["CUO"]),
        ("E_SR", &["S", "R"], &["EO"]),
        ("Custom", &["REQ", "EI"], &["CNF", "EO"]),
    ];
    let (mut random, mut paths) = (fastrand::Rng::with_seed(61499), 0);
    for _ in 0..3000 {
        let blocks = Vec::from_iter((0..random.usize(2..9)).map(|number| {
            (
                format!("S{}.B{number}", number / 3),
                KINDS[random.usize(..KINDS.len())],
            )
        }));
        let mut words = String::from_iter(
            blocks
                .iter()
                .map(|(name, kind)| format!("{name}:{} ", kind.0)),
        );
        let mut pin = |is_output: bool| {
            let (name, (_, inputs, outputs)) = &blocks[random.usize(..blocks.len())];
            format!(
                "{name}.{}",
                random
                    .choice(if is_output { *outputs } else { *inputs })
                    .unwrap()
            )
        };
        for _ in 0..2 * blocks.len() {
            words += &format!("{}>{} ", pin(true), pin(false));
        }
        let (from, to) = (pin(true), pin(true));
        if Route::between(&ends(&words, &from, &to).unwrap()).is_ok() {
            outline(&words, &from, &to);
            paths += 1;
        }
    }
    assert!(paths > 1000, "{paths}");
}

#[test]
fn a_line_that_is_too_slow_from_the_start_blames_its_slowest_block() {
    let outline = outline(
        "In:E_CYCLE A:F_TAN B:F_TAN C:F_TAN In.EO>A.REQ A.CNF>B.REQ B.CNF>C.REQ",
        "In.EO",
        "C.CNF",
    );
    let mut first_items = FirstItems::new(5);
    first_items.follow(&outline);
    for cycle in 0..9 {
        first_items.verdict(cycle, true, false, 0.0);
        for (name, value) in [("A", 5.0), ("B", 150.0), ("C", 10.0)] {
            first_items.sample(cycle, name, value + cycle as f64 / 100.0, 0.0);
        }
    }
    let learnt = first_items.lesson().apply(&outline, &frame(110.0)).unwrap();
    let thresholds = Vec::from_iter(
        learnt.plan.contracts[0].modes[0].nodes[1..]
            .iter()
            .map(|node| node.threshold),
    );
    assert_eq!(first_items.items(), 5);
    assert!(
        thresholds[0] > 6.0 && thresholds[1] < 95.0 && thresholds[2] > 11.0,
        "{thresholds:?}"
    );
}

#[test]
fn a_client_holds_the_requests_that_its_counts_show() {
    let words = "Part:E_CYCLE Ask:CLIENT_1 Ask.ID=127.0.0.1:6000 Part.EO>Ask.REQ";
    for (answers, most) in [(50, 1), (49, 3)] {
        let outline = counted(
            words,
            "Part.EO",
            "Ask.CNF",
            &[("Part.EO", 50), ("Ask.CNF", answers)],
        );
        assert_eq!(
            summary(&outline),
            [format!("Ask: Part.EO to Ask.CNF, may hold {most}")]
        );
        let (_, _, latency) = outline.watched().next().unwrap();
        assert!(latency.habits.in_flight > Some(most));
    }
}

#[test]
fn a_path_through_a_train_is_told_to_begin_there() {
    let words = "Part:E_CYCLE Blink:E_TRAIN Lamp:E_SPLIT Part.EO>Blink.START Blink.EO>Lamp.EI";
    let error = Route::between(&ends(words, "Part.EO", "Lamp.EO1").unwrap()).unwrap_err();
    let text = format!("{error:?}");
    assert!(
        text.contains("a series of events") && text.contains("--from Blink.EO"),
        "{text}"
    );
}
