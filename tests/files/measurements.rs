//! Statistics from a CSV file.

use crate::{Folder, Ran, run};

fn from(csv: &str, keys: &str) -> Ran {
    let folder = Folder::new();
    folder.write("data/a b.csv", csv);
    let plant = format!(
        "[components.A]\ninputs = \"i\"\noutputs = \"o\"\n[components.A.properties.latency]\nsamples = \"data/a b.csv\"\n{keys}\n[contracts.c]\ninputs = \"i\"\noutputs = \"o\"\nlimit = \"9 s\""
    );
    run(&["plan", "--json", &folder.write("plant.toml", plant)])
}

#[test]
fn every_way_of_saving_gives_the_same_statistics() {
    for (csv, keys) in [
        ("latency (ms)\n10.5\n11.5\n12.5\n", ""),
        (
            "\u{feff}Run of 3 May\r\n\r\ntime;latency [ms]\r\n2026-05-03 10:00;10,5\r\n;\r\n2026-05-03 10:01;11,5\r\n2026-05-03 10:02;12,5",
            "",
        ),
        ("latency_ms\n10,5\n11,5\n12,5\n", ""),
        (
            "cycle,A,B\n1,0.0105,7\n2,\"0.0115\",7\n3,0.0125,7\n",
            "column = \"a\"\nunit = \"s\"",
        ),
        (
            "n\tA (µs)\n1\t10500\n2\t11500\n3\t12500\n",
            "column = \"A\"",
        ),
        (
            "A,B\n[s],[ms]\n1,10.5\n#N/A,11.5\n# a remark, in passing\n1,12.5\n",
            "column = \"B\"",
        ),
        ("#,A (ms)\n1,10.5\n2,11.5\n3,12.5\n", "column = \"A\""),
        ("10.5 ms\n0.0115 s\nT#12ms500us\n", ""),
        ("10.5\n11.5\n12.5\n", "unit = \"ms\""),
        (
            "id;A (ms)\n#1;10,5\n#2a;11,5\n#3;12,5\n# 3 parts\n# ended at 10:00\n",
            "",
        ),
        (
            "day,A (ms)\n2026-03-01,10.5\n2026-03-01,11.5\n2026-03-01 Total,22\n2026-03-02,12.5\n",
            "",
        ),
        (
            "by;A (ms)\nAnn;10,5\nMax;11,5\nMax;12,5\nExported 2026\nPage 1 of 1\n",
            "",
        ),
        (
            "day,A (ms)\n27 May 2026,10.5\n28 May 2026,11.5\n1 June 2026,12.5\n",
            "",
        ),
        ("latency_s\nN/A\n0.0105\n0.0115\n-\n0.0125\n", ""),
        ("part,A (ms)\nred,\nblue,10.5\nmax,11.5\nred,12.5\n", ""),
        (
            "run,A (ms)\n1,10.5\n2,11.5\nSubtotal,22\n3,12.5\n\nTotal,34.5\nStd. dev.,1\n",
            "column = \"A\"",
        ),
        (
            "A (ms),note\n10.5,\"two\nlines, 2\"\"\"\n11.5,5\" pipe\n12.5,\n",
            "column = \"A\"",
        ),
        (
            "n;A (µs)\n1;10.500,0\n2;11 500\n3;12'500\n",
            "column = \"A\"",
        ),
    ] {
        let component = from(csv, keys).json()["contracts"][0]["components"][0].clone();
        assert!(
            (component["mean"].as_f64().unwrap() - 11.5).abs() < 1e-9
                && (component["std_dev"].as_f64().unwrap() - 1.0).abs() < 1e-9,
            "{csv:?}: {component}"
        );
    }
}

#[test]
fn what_is_doubtful_is_refused_with_its_cause() {
    from("latency\n10\n11\n", "").fails(2, &["no unit"]);
    from("a (ms),b (ms)\n1,2\n3,4\n", "").fails(2, &["several columns", "`column`"]);
    from("10,5\n11,5\n", "unit = \"ms\"").fails(2, &["commas may be decimal"]);
    from("ms\n1,546\n1,547\n", "").fails(2, &["ambiguous", "a b.csv:2"]);
    from("ms\n10\n\n11\nNaN\n12\n", "").fails(2, &["`NaN`", "a b.csv:5"]);
    from("ms\n10\n11\n#DIV/0!\n12\n", "").fails(2, &["#DIV/0!", "a b.csv:4"]);
    from("ms\n10\n", "").fails(2, &["at least two"]);
    for (csv, cause, line) in [
        ("n;A (ms)\n1;1.546\n2;1.602\n3;998\n", "ambiguous", 2),
        ("n;A (ms)\n1;998\n2;1,602\n", "ambiguous", 3),
        ("n,A (ms),note\n1,998,\n2,1,602,\n", "more cells", 3),
        (
            "n,A (ms),note\n1,100,\"slow\n2,102,x\n3,300,\"y\"\n4,99,x\n",
            "quote",
            2,
        ),
        (
            "note,A (ms)\nx,99\n\"slow,100\nx,102\n\"y\",98\n",
            "quote",
            3,
        ),
        ("note,A (ms)\nx,99\nx,98\n\"slow,100\nx,102\n", "quote", 4),
        ("A (ms)\n100\n102\n98\n300\n", "the sum", 5),
        ("n,A (ms)\n1,100\n2,102\n3,98\nYhteensä,100\n", "summary", 5),
        (
            "part,A (ms)\nA1,100\nA2,102\nA3,98\nSpec limit,500\n",
            "summary",
            5,
        ),
        (
            "part,A (ms)\nred,100\nblue,102\nAverage,101\n",
            "summary",
            4,
        ),
        (
            "n,note,A (ms)\n1,x,99\n2,x,98\n3,\"slow,100\n4,x,500\n",
            "quote",
            4,
        ),
        ("n,A (ms),note\n1,998,\n2,1,002\n", "split a number", 3),
        (
            "part,A (ms)\nAll,300\nred,100\nblue,102\nred,98\n",
            "the sum",
            2,
        ),
        ("A (ms)\n100\n102\n98\n100\n300\n", "the sum", 6),
        (
            "n,A (ms)\n1,100\n2,102\n3,98\nP95,102\n3 sigma,6\n",
            "summary",
            5,
        ),
        ("n,A (ms)\n1,100\n2,102\n3,98\n,100\n,2\n", "summary", 5),
        (
            &format!("A (ms)\n{}\n", "1,".repeat(30_000)),
            "20000 cells",
            2,
        ),
        ("A (ms)\n100.4\n102.4\n98.4\n301\n", "the sum", 5),
        (
            "part;A (ms)\na;100\nb;102\nc;98\nMoyenne;100\nÉcart-type;2\n",
            "summary",
            5,
        ),
        (
            "n,A (ms),note\n1,100,ok\n2,102,\"\n3,300,\"\n4,98,x\n",
            "quote",
            3,
        ),
        (
            "A (ms)\n97\n103\n100\n98\n102\n\n100\n2.55\n",
            "deviation",
            9,
        ),
        ("A (ms)\n97\n103\n100\n98\n102\n5\n", "number", 7),
        (
            "part,A (ms)\nnut,97\nbolt,103\nnut,99\nbolt,98\nnut,101\nbolt,102\nP95,103\nLimit,900\n",
            "labelled unlike",
            8,
        ),
        ("n,A (ms)\nok,100\n\",98\n\",99\nok,102\n", "quote", 3),
        ("A (ms)\n100\n\"98\n99\n102\n", "quote", 3),
        ("kg\tA (ms)\n2,5\t1.546\n2,5\t1.602\n", "another column", 2),
        ("A (ms)\ntimeout\n100\n102\n", "`timeout`", 2),
    ] {
        from(csv, "column = \"A\"").fails(2, &[cause, &format!("a b.csv:{line}")]);
    }
    let named = "load,A (ms)\nlow,9\nlow,8\nhigh,9\nlow,7\naverage,8\nlow,9\naverage,7\nlow,8\n";
    from(named, "").ok();
    from("ms\n99.123\n98.456\n5000\n", "").ok();
    from("latency_s\nN/A\n0.1\n0.2\n", "unit = \"ms\"").fails(2, &["disagrees", "a b.csv:1"]);
}

#[test]
fn a_column_that_is_too_long_to_keep_has_the_mean_of_all_its_rows() {
    let csv = format!("ms\n1200001\n{}", "1\n".repeat(599_999));
    let planned = from(&csv, "min = \"0 ms\"").json();
    let mean = planned["contracts"][0]["components"][0]["mean"].as_f64();
    assert!((mean.unwrap() - 3.0).abs() < 1e-6, "{planned}");
}

/// Two components that are both slow in every tenth item. `second` names the file of the second.
fn plan_of_two_peaks(format: usize, second: &str) -> Ran {
    let (folder, mut csv) = (Folder::new(), "A (ms),B (ms)\n".to_owned());
    for item in 0..500 {
        let value = if item % 10 == 0 { 120.0 } else { 40.0 } + f64::from(item % 47) / 5.0;
        csv += &format!("{value},{value}\n");
    }
    let mut plant = format!("format = {format}\n");
    for (name, input, output, file) in [("A", "i", "m", "one.csv"), ("B", "m", "o", second)] {
        folder.write(file, &csv);
        plant += &format!(
            "[components.{name}]\ninputs = \"{input}\"\noutputs = \"{output}\"\nproperties.latency = {{ samples = \"{file}\", column = \"{name}\" }}\n"
        );
    }
    for (name, limit) in [("wide", 600), ("tight", 200)] {
        plant += &format!(
            "[contracts.{name}]\ninputs = \"i\"\noutputs = \"o\"\nlimit = \"{limit} ms\"\nfalse_alarm_rate = \"1 %\"\n"
        );
    }
    run(&["plan", "--json", &folder.write("plant.toml", plant)])
}

#[test]
fn format_2_refines_on_the_samples_own_distribution_and_format_1_admits_that_it_does_not() {
    let first = |ran: Ran| {
        let component = ran.json()["contracts"][0]["components"][0].take();
        ["threshold", "false_alarm_rate"].map(|key| component[key].as_f64().unwrap())
    };
    let [threshold, rate] = first(plan_of_two_peaks(2, "one.csv"));
    assert!(
        threshold > 127.0 && (0.005..0.011).contains(&rate),
        "{threshold} {rate}"
    );
    let [threshold, rate] = first(plan_of_two_peaks(1, "one.csv").fails(0, &["far from Gaussian"]));
    assert!(
        threshold < 120.0 && (0.09..0.11).contains(&rate),
        "{threshold} {rate}"
    );
}

#[test]
fn the_roots_rate_allows_for_components_that_slow_down_together() {
    for (second, expected) in [("one.csv", 0.1), ("other.csv", 0.01)] {
        let rate = plan_of_two_peaks(2, second).json()["contracts"][1]["false_alarm_rate"].take();
        assert!(
            (rate.as_f64().unwrap() / expected - 1.0).abs() < 0.25,
            "{second}: {rate}"
        );
    }
}

#[test]
fn a_row_too_wide_to_hold_is_refused_by_its_line() {
    let with_cells = |count: usize| from(&format!("A (ms)\n1\n2\n{}\n", "1,".repeat(count)), "");
    with_cells(30_000).fails(2, &["a b.csv:4", "more than 20000 cells"]);
    with_cells(1_100_000).fails(2, &["a b.csv:4", "longer than 2 MB"]);
}
