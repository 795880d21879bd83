//! Writes what a component's reports say of its items into its ledger.

use super::{Arrival, Component, Finding, Manager};
use crate::observer::Micros;
use crate::observer::progress::{Doubt, Mark, Progress};
use crate::resilience::judge::Known;
use crate::resilience::ledger::{Exit, Item, Ledger, Whose};
use crate::resilience::pairing::{Pairing, Step};

impl Manager {
    pub(super) fn timing(
        &mut self,
        leaf: usize,
        report: &Progress,
        arrival: Arrival,
        findings: &mut Vec<Finding>,
    ) {
        let Arrival {
            now,
            shift,
            after_loss,
        } = arrival;
        if !self.components[leaf]
            .pairing
            .as_ref()
            .is_some_and(|pairing| pairing.can_take(report))
        {
            let pairing = Pairing::join(&self.components[leaf].expected, report);
            self.ledgers[leaf] = Ledger::starting_at(pairing.next());
            let component = &mut self.components[leaf];
            (
                component.pairing,
                component.unnumbered,
                component.cycle_offset,
            ) = (Some(pairing), 0, None);
            component.untold.clear();
            for each in [leaf].into_iter().chain(component.followers.clone()) {
                self.components[each]
                    .link
                    .reset(&mut self.ledgers[each].items);
            }
        }
        let (component, mut steps) = (&mut self.components[leaf], std::mem::take(&mut self.steps));
        component
            .pairing
            .iter_mut()
            .for_each(|pairing| pairing.take(&component.expected, report, after_loss, &mut steps));
        // Unless a report is missing, a quiet observer would have spoken up about anything above its threshold.
        let in_force = std::mem::replace(&mut component.device_threshold, report.threshold)
            .max(report.threshold);
        let unreported = (report.shape.is_quiet() && !after_loss).then_some(in_force);
        component.hidden = report.hidden;
        for step in steps.drain(..) {
            self.enter(leaf, step, report, unreported, arrival, findings);
        }
        self.steps = steps;
        self.ledgers[leaf].complete_until = report.now + shift;
        self.advance(leaf, now, findings);
    }

    /// Writes one step of a component's manager into its ledger. `unreported` is what items without
    /// times were within.
    fn enter(
        &mut self,
        leaf: usize,
        step: Step,
        report: &Progress,
        unreported: Option<f64>,
        Arrival { now, shift, .. }: Arrival,
        findings: &mut Vec<Finding>,
    ) {
        let ledger = &mut self.ledgers[leaf];
        let milliseconds = |micros: Micros| micros as f64 / 1e3;
        let Component {
            sharing, hidden, ..
        } = self.components[leaf];
        let calm = Doubt {
            sent: hidden,
            delivered: hidden,
            is_blurred: false,
        };
        let doubt = |mark: Mark, number: u64| {
            if mark.count == number as u32 {
                mark.doubt
            } else {
                calm
            }
        };
        let mut claim = |exit: u64, whose| {
            ledger
                .exits
                .get_mut(exit)
                .into_iter()
                .for_each(|exit| exit.whose = whose)
        };
        let (number, known) = match step {
            Step::Started { item, time, key } => {
                let mut entry = Item::new(
                    time.map(|time| time + shift),
                    ledger.complete_until,
                    now,
                    key,
                );
                entry.doubt = doubt(report.start, item);
                // It was inside before watching began, and nothing bounds its start.
                entry.settling = report.watched_for == 0 && entry.doubt.is_blurred;
                return ledger.items.push(entry);
            }
            Step::Exited { exit, time, key } => {
                return ledger.exits.push(Exit {
                    doubt: doubt(report.finish, exit),
                    time: time.map(|time| time + shift),
                    heard: now,
                    key: key.map(Box::new),
                    whose: Whose::Undecided,
                });
            }
            Step::Stray { exit, why } => {
                findings.extend(why.map(|why| Finding::Unpaired {
                    node: self.cycles.nodes[leaf],
                    cycle: None,
                    why,
                }));
                return claim(exit, Whose::Nobodys);
            }
            Step::Paired { exit, item, took } => {
                claim(exit, Whose::Item(item));
                let start = ledger.items.get(item).map_or(calm, |item| item.doubt);
                let finish = ledger.exits.get(exit).map_or(calm, |exit| exit.doubt);
                let known = match (took, unreported) {
                    (Some(took), _) => sharing.measured(took, start, finish),
                    (None, Some(bound)) => Known::AtMost(bound + sharing.hidden_before(start)),
                    (None, None) => Known::NOTHING,
                };
                (item, known)
            }
            Step::Open { item, age } => (item, Known::Open(milliseconds(age))),
            Step::Unpaired {
                item: number,
                why,
                settling,
            } => {
                let Some(item) = ledger.items.get_mut(number) else {
                    return;
                };
                (item.unpaired, item.settling) = (Some(why), item.settling || settling);
                (number, Known::Lost(item.known.own()))
            }
            Step::Recalled { exit, time, took } => {
                let Some(exit) = ledger.exits.get_mut(exit) else {
                    return;
                };
                let Whose::Item(number) = exit.whose else {
                    return;
                };
                exit.time = Some(time + shift);
                let Some(item) = ledger
                    .items
                    .get_mut(number)
                    .filter(|item| matches!(item.known, Known::AtMost(_)))
                else {
                    return;
                };
                (item.start, item.known) = (Some(time + shift - took), Known::Awaited);
                (number, sharing.measured(took, calm, calm))
            }
        };
        if let Some(item) = ledger
            .items
            .get_mut(number)
            .filter(|item| !item.known.is_settled())
        {
            item.known = known;
            self.components[leaf].untold.push(number);
            self.note_excess(leaf, known.own(), now);
        }
    }
}
