//! The study as one HTML page with its plots inside.

use super::Study;
use crate::contract::tradeoff::Point;
use crate::error::{Error, Result};
use crate::input::quantity::show;
use crate::input::xml::escape;
use plotters::coord::Shift;
use plotters::prelude::*;

const SIZE: (u32, u32) = (560, 340);
/// More components than this are in the CSV only.
const PLOTTED: usize = 12;
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
];
const STYLE: &str = "body{font:15px/1.5 system-ui,sans-serif;max-width:1180px;margin:2em auto;padding:0 1em;color:#1b2430}\
    figure{display:inline-block;margin:.4em}figcaption{font-weight:600}svg{max-width:100%;height:auto}\
    table{border-collapse:collapse}td{padding:.3em 1em;border-bottom:1px solid #ccd}tr:first-child{font-weight:600}";

type Drawn = std::result::Result<(), Box<dyn std::error::Error>>;
type Line = (String, Vec<(f64, f64)>);

fn figure(
    caption: &str,
    draw: impl FnOnce(&DrawingArea<SVGBackend<'_>, Shift>) -> Drawn,
) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
    draw(&area)
        .and_then(|()| Ok(area.present()?))
        .map_err(|cause| Error::system(format!("cannot draw {caption}: {cause}")))?;
    drop(area);
    Ok(format!(
        "<figure><figcaption>{}</figcaption>{svg}</figure>\n",
        escape(caption)
    ))
}

fn over_theta(caption: &str, lines: &[Line]) -> Result<String> {
    let values = || {
        lines
            .iter()
            .flat_map(|(_, points)| points)
            .map(|point| point.1)
    };
    let (low, high) = (
        values().reduce(f64::min).unwrap_or(0.0),
        values().reduce(f64::max).unwrap_or(1.0),
    );
    let margin = ((high - low) * 0.05).max(high.abs() * 1e-6).max(1e-9);
    figure(caption, |area| {
        let mut chart = ChartBuilder::on(area)
            .margin(8)
            .margin_right(18)
            .x_label_area_size(38)
            .y_label_area_size(64)
            .build_cartesian_2d(0.0..1.0, low - margin..high + margin)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .label_style(("sans-serif", 15))
            .x_desc("θ")
            .y_label_formatter(&|value| show(*value, ""))
            .draw()?;
        for ((label, points), colour) in lines.iter().zip(COLOURS.iter().cycle()) {
            let style = colour.stroke_width(2);
            chart
                .draw_series(LineSeries::new(points.iter().copied(), style))?
                .label(label)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 16, y)], style));
        }
        let rises = lines
            .first()
            .and_then(|(_, points)| points.first().zip(points.last()))
            .is_some_and(|(first, last)| last.1 > first.1);
        let corner = if rises {
            SeriesLabelPosition::UpperLeft
        } else {
            SeriesLabelPosition::UpperRight
        };
        Ok(chart
            .configure_series_labels()
            .position(corner)
            .label_font(("sans-serif", 15))
            .background_style(WHITE.mix(0.85))
            .draw()?)
    })
}

fn lambda_map(study: &Study<'_>) -> Result<String> {
    let (limits, most) = (
        &study.limits,
        study
            .points
            .iter()
            .map(|point| point.lambda)
            .fold(1e-300, f64::max),
    );
    let edge = |at: usize| match (
        at.checked_sub(1).map(|before| limits[before]),
        limits.get(at),
    ) {
        (Some(below), Some(above)) => below.midpoint(*above),
        (None, _) => limits[0] - limits.get(1).map_or(0.5, |next| (next - limits[0]) / 2.0),
        (Some(last), None) => {
            last + at
                .checked_sub(2)
                .map_or(0.5, |before| (last - limits[before]) / 2.0)
        }
    };
    figure(
        &format!(
            "λ: green where the budget does not bind, darker blue up to {}",
            show(most, "")
        ),
        |area| {
            let mut chart = ChartBuilder::on(area)
                .margin(8)
                .margin_right(18)
                .x_label_area_size(38)
                .y_label_area_size(74)
                .build_cartesian_2d(0.0..1.0, edge(0)..edge(limits.len()))?;
            chart
                .configure_mesh()
                .disable_mesh()
                .label_style(("sans-serif", 15))
                .x_desc("θ")
                .y_desc(format!("limit {}", study.unit))
                .y_label_formatter(&|value| show(*value, ""))
                .draw()?;
            let cell = |point: &Point| {
                let (row, share) = (
                    limits.partition_point(|limit| *limit < point.limit),
                    (point.lambda / most).sqrt(),
                );
                let blend = |light: f64, dark: f64| (light + (dark - light) * share) as u8;
                let colour = if point.lambda > 0.0 {
                    RGBColor(blend(222.0, 8.0), blend(235.0, 48.0), blend(247.0, 107.0))
                } else {
                    RGBColor(150, 210, 160)
                };
                Rectangle::new(
                    [
                        (point.theta - 0.005, edge(row)),
                        (point.theta + 0.005, edge(row + 1)),
                    ],
                    colour.filled(),
                )
            };
            Ok(chart.draw_series(study.points.iter().map(cell)).map(drop)?)
        },
    )
}

/// Up to `count` of the feasible limits, spread evenly, and the plant file's own if it is among them.
fn some_limits(study: &Study<'_>, count: usize) -> Vec<f64> {
    let feasible: Vec<f64> = study
        .limits
        .iter()
        .copied()
        .filter(|limit| study.points.iter().any(|point| point.limit == *limit))
        .collect();
    let is_picked = |at: usize| {
        feasible.len() <= count
            || (0..count).any(|pick| pick * (feasible.len() - 1) / (count - 1) == at)
    };
    feasible
        .iter()
        .enumerate()
        .filter(|&(at, limit)| is_picked(at) || *limit == study.limit)
        .map(|(_, limit)| *limit)
        .rev()
        .collect()
}

pub fn html(study: &Study<'_>) -> Result<String> {
    let line = |label: String, limit: f64, value: &dyn Fn(&Point) -> Option<f64>| -> Line {
        (
            label,
            study
                .points
                .iter()
                .filter(|point| point.limit == limit)
                .filter_map(|point| Some((point.theta, value(point)?)))
                .collect(),
        )
    };
    let by_limit = |value: &dyn Fn(&Point) -> Option<f64>| {
        some_limits(study, 5)
            .into_iter()
            .map(|limit| line(show(limit, study.unit), limit, value))
            .collect::<Vec<_>>()
    };
    let source = if study.cycles == 0 {
        "the Gaussian model".into()
    } else {
        format!("{} recorded cycles", study.cycles)
    };
    let name = escape(study.name);
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><meta charset=\"utf-8\"><title>{name}: θ and limit</title><style>{STYLE}</style>\n<h1>{name}: θ and limit</h1>\n"
    );
    page += &format!(
        "<p>A small θ gives high thresholds and few alarms; a large one leaves the root more slack. All components share θ here. Rates come from {source}.</p>\n"
    );
    page.extend(
        study
            .advice
            .iter()
            .map(|advice| format!("<p><strong>{}</strong></p>\n", escape(advice))),
    );
    page += &format!(
        "<h2>The price of the budget</h2>\n{}{}<h2>Thresholds</h2>\n",
        lambda_map(study)?,
        over_theta("λ, by limit", &by_limit(&|point| Some(point.lambda)))?
    );
    for (at, component) in study.components.iter().enumerate().take(PLOTTED) {
        page += &over_theta(
            &format!("Threshold of {component} ({}), by limit", study.unit),
            &by_limit(&|point| Some(point.thresholds[at])),
        )?;
    }
    page += "<h2>False alarms and flexibility</h2>\n<p>The flexibility rate is the root's alarms per component alarm: the lower, the more is absorbed.</p>\n";
    for limit in some_limits(study, 3) {
        let mut lines = vec![line("root".into(), limit, &|point| Some(point.rates.root))];
        lines.extend(
            study
                .components
                .iter()
                .enumerate()
                .take(5)
                .map(|(at, component)| {
                    line((*component).into(), limit, &|point| {
                        Some(point.rates.components[at])
                    })
                }),
        );
        lines.rotate_left(1);
        page += &over_theta(
            &format!("False-alarm rates at {}", show(limit, study.unit)),
            &lines,
        )?;
    }
    page += &over_theta(
        "Flexibility rate, by limit",
        &by_limit(&|point| point.rates.flexibility()),
    )?;
    if study.costs.is_some() {
        let row = |cells: &Vec<String>| {
            format!(
                "<tr>{}</tr>\n",
                cells
                    .iter()
                    .map(|cell| format!("<td>{}</td>", escape(cell)))
                    .collect::<String>()
            )
        };
        page += &format!(
            "<h2>A model of three designs on these cycles, at {}</h2>\n<table>{}</table>\n",
            escape(&show(study.limit, study.unit)),
            study.comparison().iter().map(row).collect::<String>()
        );
    }
    Ok(page + "</html>\n")
}
