//! Finding the chain and refining it.

use crate::{plan, sorting_line, thresholds};

/// Each word is `Name:in,in>out,out`, with a mean of 10 ms and 10 W unless `@mean` follows.
fn plant(components: &str, contract: &str) -> String {
    let component = |word: &str| {
        let (word, mean) = word.split_once('@').unwrap_or((word, "10"));
        let (name, (inputs, outputs)) = word
            .split_once(':')
            .map(|(name, rest)| (name, rest.split_once('>').unwrap()))
            .unwrap();
        let list = |signals: &str| format!("{:?}", signals.split(',').collect::<Vec<_>>());
        let properties = format!(
            "properties.latency = {{ mean = \"{mean} ms\", std_dev = \"1 ms\" }}\nproperties.power = {{ mean = \"{mean} W\", std_dev = \"1 W\" }}"
        );
        format!(
            "[components.{name}]\ninputs = {}\noutputs = {}\n{properties}\n",
            list(inputs),
            list(outputs)
        )
    };
    components
        .split_whitespace()
        .map(component)
        .collect::<String>()
        + "[contracts.c]\ninputs = [\"in\"]\noutputs = [\"out\"]\n"
        + contract
}

fn names(components: &str, contract: &str) -> String {
    thresholds(&plan(plant(components, contract)).json())
        .into_iter()
        .map(|(name, _)| name)
        .collect::<Vec<_>>()
        .join(" -> ")
}

const LIMIT: &str = "limit = \"100 ms\"\n";

#[test]
fn the_sorting_line_has_the_papers_thresholds() {
    let json = plan(sorting_line()).json();
    let contract = &json["contracts"][0];
    assert_eq!(
        thresholds(&json),
        [
            ("CP".into(), 1624.929),
            ("BS".into(), 60.407),
            ("EC".into(), 34.662)
        ]
    );
    assert!(
        (contract["lambda"].as_f64().unwrap() - 0.003545).abs() < 1e-6
            && contract["binding"] == true
    );
    assert!(
        (contract["components"][0]["false_alarm_rate"]
            .as_f64()
            .unwrap()
            - 0.075)
            .abs()
            < 1e-3
    );
    assert_eq!(
        forte_contracts::plan(format!("{}/plant.toml", crate::SORTING_LINE))
            .unwrap()
            .contracts[0]
            .components[0]
            .threshold,
        1624.929
    );
}

#[test]
fn order_dead_ends_strangers_and_needless_cycles_change_nothing() {
    let mut words = vec![
        "A:in>a",
        "B:a>b",
        "C:b>out",
        "Dead:a>x",
        "Stranger:p>q",
        "Starved:missing>out",
        "Echo:b>a",
        "Y:z>w",
        "Z:w>z,b",
        "Again:out>in",
    ];
    let expected = plan(plant("A:in>a B:a>b C:b>out", LIMIT)).json();
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..10 {
        random.shuffle(&mut words);
        assert_eq!(plan(plant(&words.join(" "), LIMIT)).json(), expected);
    }
}

#[test]
fn no_chain_names_the_signal_and_two_chains_are_shown() {
    plan(plant("A:in>a B:a,colour>out", LIMIT))
        .fails(2, &["no component produces `colour`, which `B` needs"]);
    plan(plant("A:in>a Y:z>out Z:out>z", LIMIT)).fails(2, &["loop that no input leads into"]);
    let two = "A:in>a B:a>b Quick:in>b C:b>out";
    plan(plant(two, LIMIT)).fails(2, &["A -> B -> C", "Quick -> C", "via = [\"B\"]"]);
    assert_eq!(
        names(two, &format!("{LIMIT}via = [\"Quick\"]")),
        "Quick -> C"
    );
}

#[test]
fn an_infeasible_contract_says_what_would_do() {
    let with = |limit: &str| {
        plan(plant(
            "A:in>a B:a>out",
            &format!("limit = \"{limit}\"\nreserve = \"1 ms\""),
        ))
    };
    with("7.5 ms").fails(2, &["infeasible by 1.5 ms", "a limit of 9 ms"]);
    assert_eq!(
        thresholds(&with("9 ms").json()),
        [("A".into(), 4.0), ("B".into(), 4.0)]
    );
}

#[test]
fn theta_can_be_a_false_alarm_rate_and_a_components_own() {
    let text = plant(
        "A:in>a B:a>out",
        &format!("{LIMIT}false_alarm_rate = \"1 %\""),
    )
    .replacen("std_dev = \"1 ms\"", "std_dev = \"1 ms\", theta = 0.5", 1);
    let components = plan(text).json()["contracts"][0]["components"].clone();
    assert_eq!(components[0]["threshold"], 10.0);
    assert!((components[1]["false_alarm_rate"].as_f64().unwrap() - 0.01).abs() < 1e-4);
}

#[test]
fn branches_and_loops_are_folded() {
    let fork = "A:in>a L:a>l@30 R:a>r@5 S:r>s@5 J:l,s>out";
    assert_eq!(names(fork, LIMIT), "A -> (L | (R + S)) -> J");
    assert_eq!(
        names("A:in>a Z:a,back>z B:z>back,b C:b>out", LIMIT),
        "A -> (Z + B) -> C"
    );
    assert_eq!(
        names("A:in>a B:in>b C:a>c D:a,b>d J:c,d>out", LIMIT),
        "(A, B, C, D) -> J"
    );
    // The slowest branch needs 4 + 24 + 4 ms at least, but power needs all five.
    assert!(
        thresholds(&plan(plant(fork, "limit = \"33 ms\"")).json())
            .iter()
            .map(|part| part.1)
            .sum::<f64>()
            <= 33.0
    );
    assert_eq!(
        names(fork, "property = \"power\"\nlimit = \"0.1 kW\""),
        "A -> L -> R -> S -> J"
    );
}

#[test]
fn a_parents_threshold_is_its_parts_limit() {
    let nested = |parts: &str| {
        plant(
            "A:in>a P:a>p Q:p>q R:q>out",
            "limit = \"42 ms\"\n[components.Cell]\ninputs = [\"a\"]\noutputs = [\"out\"]\nparts = [\"Inner\", \"R\"]\n",
        ) + "[components.Inner]\ninputs = [\"a\"]\noutputs = [\"q\"]\nparts = "
            + parts
    };
    let json = plan(nested("[\"P\", \"Q\"]")).json();
    let cell = &json["contracts"][0]["components"][1];
    for level in [cell, &cell["parts"][0]] {
        let sum: f64 = level["parts"]
            .as_array()
            .unwrap()
            .iter()
            .map(|part| part["threshold"].as_f64().unwrap())
            .sum();
        assert!(
            sum <= level["threshold"].as_f64().unwrap() && sum > 20.0,
            "{level}"
        );
    }
    plan(nested("[\"P\", \"Cell\"]")).fails(2, &["contain themselves"]);
}

#[test]
fn a_long_chain_needs_no_deep_stack() {
    let words: String = (0..20_000)
        .map(|n| format!("C{n}:s{n}>s{} ", n + 1))
        .collect();
    assert_eq!(
        thresholds(
            &plan(plant(
                &format!("In:in>s0 {words} Out:s20000>out"),
                "limit = \"210 s\""
            ))
            .json()
        )
        .len(),
        20_002
    );
}

#[test]
fn a_delay_that_reports_only_violations_is_a_warning() {
    let delay = |report: &str| {
        format!(
            "devices.d.address = '127.0.0.1:1'
             [components.A]\ninputs = 'in'\noutputs = 'out'\ndevice = 'd'\nresource = 'RES'
             properties.latency = {{ mean = '40 ms', std_dev = '5 ms', start = 'In.IND', finish = 'A.EO', in_flight = 1 }}
             [contracts.c]\ninputs = 'in'\noutputs = 'out'\nlimit = '1 s'\nreport = '{report}'"
        )
    };
    plan(delay("violations")).fails(0, &["if `A` is a delay"]);
    assert_eq!(plan(delay("all")).ok().stderr, "");
}

#[test]
fn a_threshold_near_the_timer_tick_is_a_warning() {
    plan(plant("A:in>out@1", LIMIT)).fails(0, &["warning:", "timer tick"]);
}
