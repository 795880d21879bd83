//! The status in Prometheus's text format.

use crate::monitor::event::DeviceState;
use crate::monitor::status::{NodeStatus, Status};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use std::sync::atomic::AtomicU64;

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Labels = Vec<(&'static str, String)>;

fn labels(pairs: &[(&'static str, &str)]) -> Labels {
    pairs
        .iter()
        .map(|(key, value)| (*key, (*value).into()))
        .collect()
}

struct Page(Registry);

impl Page {
    fn counters(&mut self, name: &str, help: &str, rows: impl IntoIterator<Item = (Labels, u64)>) {
        let family = Family::<Labels, Counter>::default();
        for (labels, count) in rows {
            family.get_or_create(&labels).inc_by(count);
        }
        self.0.register(name, help, family);
    }

    fn gauges(&mut self, name: &str, help: &str, rows: impl IntoIterator<Item = (Labels, f64)>) {
        let family = Family::<Labels, Gauge<f64, AtomicU64>>::default();
        for (labels, value) in rows {
            family.get_or_create(&labels).set(value);
        }
        self.0.register(name, help, family);
    }
}

pub fn render(status: &Status) -> String {
    let mut page = Page(Registry::with_prefix("forte_contracts"));
    let contracts = || {
        status
            .contracts
            .iter()
            .map(|contract| (labels(&[("contract", &contract.name)]), contract))
    };
    let nodes = |value: fn(&NodeStatus) -> Option<f64>| {
        let all = status
            .contracts
            .iter()
            .flat_map(|contract| contract.nodes[1..].iter().map(move |node| (contract, node)));
        all.filter_map(move |(contract, node)| {
            Some((
                labels(&[("contract", &contract.name), ("component", &node.name)]),
                value(node)?,
            ))
        })
    };
    let whole = |(labels, value): (Labels, f64)| (labels, value as u64);
    let devices = || {
        status
            .devices
            .iter()
            .map(|device| (labels(&[("device", &device.name)]), device))
    };
    let verdicts = status.contracts.iter().flat_map(|contract| {
        contract.verdicts.by_verdict().map(|(verdict, count)| {
            (
                labels(&[("contract", &contract.name), ("verdict", verdict.word())]),
                count,
            )
        })
    });
    let reports = &status.reports;
    let dropped = [
        ("repeated", reports.repeated),
        ("stale", reports.stale),
        ("foreign", reports.foreign),
        ("garbage", reports.garbage),
    ];

    page.counters("verdicts", "Cycles judged", verdicts);
    page.counters(
        "items_left",
        "Items that left rightly and got no verdict",
        contracts().map(|(labels, contract)| (labels, contract.left)),
    );
    page.gauges(
        "uncovered",
        "Time between components in the last cycle, in milliseconds",
        contracts().map(|(labels, contract)| {
            (
                labels,
                contract.gaps.values().fold(0.0, |sum, gap| sum + gap),
            )
        }),
    );
    page.gauges(
        "clock_uncertainty",
        "How far a device's clock may be out against the monitor's, in milliseconds",
        devices().filter_map(|(labels, device)| Some((labels, device.clock_uncertainty?))),
    );
    page.gauges(
        "limit",
        "The root's limit, in the contract's unit",
        contracts().map(|(labels, contract)| (labels, contract.nodes[0].threshold)),
    );
    page.gauges(
        "suspended",
        "Whether an assumption does not hold",
        contracts().map(|(labels, contract)| (labels, contract.suspended.into())),
    );
    page.gauges(
        "mode",
        "The mode in force",
        status.contracts.iter().map(|contract| {
            (
                labels(&[("contract", &contract.name), ("mode", &contract.mode)]),
                1.0,
            )
        }),
    );
    page.gauges(
        "threshold",
        "A component's threshold",
        nodes(|node| Some(node.threshold)),
    );
    page.gauges(
        "value",
        "A component's value in the last cycle",
        nodes(|node| node.last),
    );
    page.gauges(
        "drifted",
        "Whether a component has left its planned distribution",
        nodes(|node| Some(node.drifted.into())),
    );
    page.counters(
        "component_cycles",
        "Cycles in which a component was judged",
        nodes(|node| Some(node.cycles as f64)).map(whole),
    );
    page.counters(
        "component_violations",
        "Cycles in which a component passed its threshold",
        nodes(|node| Some(node.violations as f64)).map(whole),
    );
    page.gauges(
        "device_up",
        "Whether a device is heard",
        devices().map(|(labels, device)| (labels, (device.state == DeviceState::Up).into())),
    );
    page.counters(
        "reports_lost",
        "Reports that never came",
        devices().map(|(labels, device)| (labels, device.lost)),
    );
    page.counters(
        "reports_received",
        "Datagrams received",
        [(Vec::new(), reports.received)],
    );
    page.counters(
        "reports_reordered",
        "Reports that came out of order and were put right",
        [(Vec::new(), reports.reordered)],
    );
    page.counters(
        "reports_dropped",
        "Datagrams that were not used",
        dropped.map(|(reason, count)| (labels(&[("reason", reason)]), count)),
    );
    page.counters(
        "events_shed",
        "Events dropped because the journal or the reader was behind",
        [(Vec::new(), status.shed)],
    );
    page.gauges(
        "journal_up",
        "Whether the journal can be written",
        status.journal_ok.map(|ok| (Vec::new(), ok.into())),
    );
    page.gauges(
        "broker_up",
        "Whether the MQTT broker is connected",
        status.broker_ok.map(|ok| (Vec::new(), ok.into())),
    );
    page.gauges(
        "waiting",
        "How many things the service lacks and goes on trying for",
        [(Vec::new(), status.waiting.len() as f64)],
    );
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &page.0).ok();
    text
}
