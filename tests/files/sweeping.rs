//! `sweep`

use crate::{Folder, corpus, read, run, sorting_line};

fn rows(csv: &str) -> Vec<Vec<f64>> {
    csv.lines()
        .skip(1)
        .map(|line| {
            line.split(',')
                .take(6)
                .map(|cell| cell.parse().unwrap())
                .collect()
        })
        .collect()
}

#[test]
fn the_papers_grid_matches_an_independent_solution() {
    let folder = Folder::new();
    run(&[
        "sweep",
        &folder.write("plant.toml", sorting_line()),
        "--out",
        &folder.path("out"),
    ])
    .ok();
    let (ours, page) = (
        rows(&read(folder.path("out/sweep.csv"))),
        read(folder.path("out/sweep.html")),
    );
    assert!(
        ours.len() == 1683
            && ours
                .iter()
                .all(|row| row[3] + row[4] + row[5] <= row[0] - 10.0)
    );
    assert!(page.matches("<svg").count() >= 9 && !page.contains("src=") && !page.contains("href="));

    let Some(corpus) = corpus() else { return };
    for (ours, theirs) in ours
        .iter()
        .zip(rows(&read(corpus.join("../sorting-line-thresholds.csv"))))
    {
        assert!(
            ours.iter()
                .zip(&theirs)
                .all(|(a, b)| (a - b).abs() <= 0.002)
                && (ours[2] - theirs[2]).abs() < 1e-6,
            "{ours:?} {theirs:?}"
        );
    }
}

#[test]
fn recorded_cycles_give_rates_a_recommendation_and_a_comparison() {
    let folder = Folder::new();
    let plant = folder.write(
        "plant.toml",
        sorting_line().replace("components.BS", "components.'=<BS>'"),
    );
    let samples = folder.write(
        "cycles.csv",
        "CP (ms),=<BS> (ms),EC (ms)\n1500,59,31\n1500,70,31\n1500,59,300\n1500,59,31\n1500,,31\n",
    );
    let json = run(&[
        "sweep",
        &plant,
        "--out",
        &folder.path("out"),
        "--samples",
        &samples,
        "--limits",
        "1670 1.73s",
        "--budget",
        "50%",
        "--json",
    ])
    .json();
    assert_eq!(
        (
            &json["recorded_cycles"],
            &json["points"],
            &json["recommended_theta"]
        ),
        (&4.into(), &198.into(), &0.77.into())
    );
    let column = |key: &str| {
        json["comparison"]
            .as_array()
            .unwrap()
            .iter()
            .map(|cost| cost[key].as_u64().unwrap())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        (column("messages"), column("needless_stops")),
        (vec![6, 12, 2], vec![0, 0, 1])
    );
    assert!(
        read(folder.path("out/sweep.csv")).contains("'=<BS>_threshold")
            && !read(folder.path("out/sweep.html")).contains("<BS>")
    );
}
