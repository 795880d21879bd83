//! Turns the ladder's moves into jobs, and tells the mode's owner what becomes of them.

use super::{Now, Outbox, Supervisor};
use crate::forte::guarded::holds;
use crate::monitor::engine::job::{Ending, Job, Verification};
use crate::monitor::event::Event;
use crate::monitor::status::{Chooser, ModeChange};
use crate::observer::Micros;
use crate::plant::model::{Action, Contract, Location, Mode, Recovery};
use crate::plant::plan::Plan;
use crate::resilience::judge::{Decision, Verdict};
use crate::resilience::recovery::Memory;
use crate::resilience::recovery::allowance::RunningTime;
use crate::resilience::recovery::continuity::{Beginnings, Continuity};
use crate::resilience::recovery::ladder::{Move, Offer, Policy};
use crate::resilience::recovery::owner::{
    Change, Outcome, Owner, Setting, Settings, Switch, Tenure,
};
use crate::resilience::recovery::samples_seen::{SampleCounts, SamplesSeen};
use std::collections::BTreeMap;

const TIME_TO_SHOW: Micros = 3_000_000;
const INTERRUPTED: &str = "the monitor ended meanwhile, so it is not known what was written; the mode is left to the operator";
const NOT_NORMAL: &str = "its pins did not show the normal mode when they were last asked for, so it is left to the operator until they do";
const UNREAD: &str = "its pins went unread, and somebody may have chosen it anew meanwhile";

fn recovery_of(plan: &Plan, contract: usize, node: usize) -> Option<&Recovery> {
    match plan.contracts[contract].members[node] {
        Some(component) => plan.plant.components[component].recovery.as_deref(),
        None if node == 0 => plan.plant.contracts[contract].recovery.as_ref(),
        None => None,
    }
}

pub fn policies(plan: &Plan, contract: usize) -> BTreeMap<usize, Policy> {
    (0..plan.contracts[contract].members.len())
        .filter_map(|node| Some((node, recovery_of(plan, contract, node)?.policy.clone())))
        .collect()
}

fn switch_of(contract: &Contract) -> Option<Switch> {
    let fallback = contract.fallback()?;
    let mode = &contract.modes[fallback];
    let Mode {
        name, enter, leave, ..
    } = mode;
    let setting = |action: &Action| {
        let pin = action.target();
        let last_in = |steps: &[Action]| {
            let last = steps.iter().rfind(|step| step.target() == pin);
            last?.value.clone()
        };
        let entered = last_in(enter)?;
        let is_telling = match last_in(leave) {
            Some(left) => !holds(&entered, &left),
            None => mode.lasting_writes().any(|write| write.target() == pin),
        };
        let value = action.value.clone().filter(|_| is_telling)?;
        Some(Setting { pin, value })
    };
    Some(Switch {
        mode: name.clone(),
        enter: enter.iter().map(setting).collect(),
        leave: leave.iter().map(setting).collect(),
        is_watched: contract.telling_assumptions(fallback).next().is_some(),
    })
}

impl Supervisor {
    fn fallback(&self) -> Option<&Mode> {
        Some(&self.contract().modes[self.contract().fallback()?])
    }

    /// Takes up what an earlier run has stored.
    pub fn resume(&mut self, memory: Memory, now: Micros, outbox: &mut Outbox) {
        self.stored = memory.clone();
        self.ladder.turns = memory.turns;
        self.continuity = Continuity::resume(memory.stations);
        self.samples_seen = SamplesSeen::resume(memory.samples);
        let interrupted;
        (self.owner, interrupted) = Owner::resume(switch_of(self.contract()), memory.tenure);
        if let Some((change, mode)) = interrupted {
            let job = self.job(0, change.title(&mode), Move::Enter);
            outbox.events.push(job.event("failed", INTERRUPTED));
        }
        // Nobody has read the pins while no monitor ran.
        if self.owner.verify(None) {
            self.tell_of_release(UNREAD, outbox);
        }
        self.keep_telling_assumptions(now, outbox);
        self.store(outbox);
        self.settle_mode(now, outbox);
    }

    fn keep_telling_assumptions(&mut self, now: Micros, outbox: &mut Outbox) {
        let plan = self.plan.clone();
        let contract = &plan.plant.contracts[self.index];
        let telling = contract.fallback().into_iter();
        let telling = telling.flat_map(|fallback| contract.telling_assumptions(fallback));
        let names = Vec::from_iter(telling.map(|at| contract.assumptions[at].name.as_str()));
        if self.samples_seen.keep_only(&names) {
            self.release(
                "the assumption that showed it is no longer watched",
                now,
                outbox,
            );
        }
    }

    /// Gives the mode up if a value of an assumption that shows it went by unseen.
    pub(super) fn note_sample(&mut self, at: usize, count: u32, now: Micros, outbox: &mut Outbox) {
        let contract = &self.plan.plant.contracts[self.index];
        let shows_it = |fallback| {
            contract
                .telling_assumptions(fallback)
                .any(|each| each == at)
        };
        let name = &contract.assumptions[at].name;
        if contract.fallback().is_some_and(shows_it) && self.samples_seen.hear(name, count) {
            let why = format!("`{name}` has had values that were not seen");
            self.release(&why, now, outbox);
        }
    }

    /// Takes over from the same contract of the plan before a reload.
    pub fn succeed(&mut self, before: &Self, now: Micros, outbox: &mut Outbox) {
        self.manager.continue_from(before.manager.next_cycle());
        self.status.verdicts = before.status.verdicts.clone();
        self.status.left = before.status.left;
        self.stored = before.stored.clone();
        self.ladder.turns = before.ladder.turns.clone();
        self.owner.succeed(&before.owner);
        self.continuity = before.continuity.clone();
        self.samples_seen = before.samples_seen.clone();
        self.keep_telling_assumptions(now, outbox);
        self.revocation = before.revocation.clone();
        for (at, own) in self.contract().assumptions.clone().iter().enumerate() {
            let mut earlier = before.contract().assumptions.iter();
            if let Some(same) = earlier.position(|other| other.watch == own.watch) {
                self.assumed[at].clone_from(&before.assumed[same]);
            }
        }
        self.follow_assumptions(now, outbox);
    }

    pub(super) fn store(&mut self, outbox: &mut Outbox) {
        let (tenure, turns) = (self.owner.tenure(), &self.ladder.turns);
        let mut stations = Beginnings::new();
        let has_claim = *tenure != Tenure::Operator;
        if has_claim {
            stations = self.continuity.to_store();
        } else {
            self.continuity.forget_stored();
            self.samples_seen.stop_waiting();
        }
        let is_same = *tenure == self.stored.tenure && stations == self.stored.stations;
        if is_same && (*turns == self.stored.turns || !self.may_act) {
            return;
        }
        // An assumption may be sampled at every scan, so its count alone is no reason to store.
        self.stored.samples = match has_claim {
            true => self.samples_seen.to_store(),
            false => SampleCounts::new(),
        };
        self.stored.stations = stations;
        self.stored.tenure = tenure.clone();
        // Turns that only told what would be done must not hold up a later run that may act.
        if self.may_act {
            self.stored.turns = turns.clone();
        }
        outbox
            .memories
            .push((self.name().clone(), self.stored.clone()));
    }

    pub(super) fn ownership(&self) -> (Chooser, Option<ModeChange>) {
        let change = match self.owner.tenure() {
            Tenure::Operator | Tenure::Lapsed { .. } => return (Chooser::Operator, None),
            Tenure::Pending { .. } => ModeChange::Pending,
            Tenure::Confirmed { .. } => ModeChange::Confirmed,
            Tenure::Failed { .. } => ModeChange::Failed,
        };
        (Chooser::Recovery, Some(change))
    }

    pub(super) fn recover(&mut self, decision: &Decision, now: Now, outbox: &mut Outbox) {
        let offer = match self.continuity.is_shown() && self.samples_seen.is_up_to_date() {
            true => self.owner.offer(self.mode == 0),
            false => Offer::default(),
        };
        for made in self
            .ladder
            .cycle(self.manager.hierarchy(), decision, offer, now.running)
        {
            self.make_move(made, outbox);
        }
        let is_in_trouble = decision.verdict == Verdict::Violated || self.ladder.is_in_trouble();
        self.owner
            .follow_spell(self.may_act && self.mode == 0 && is_in_trouble);
        self.store(outbox);
    }

    fn job(&self, node: usize, title: String, made: Move) -> Job {
        Job {
            contract: self.name().clone(),
            level: self.names[node].clone(),
            title,
            made,
            expects: Vec::new(),
            signs_of_goal: Vec::new(),
            actions: Vec::new(),
            revocation: Default::default(),
        }
    }

    fn job_for(&self, made: Move) -> Job {
        let mode = self.fallback().map_or("", |mode| &mode.name);
        match made {
            Move::Enter => self.job(0, Change::Enter.title(mode), made),
            Move::Leave | Move::LeaveCapped => self.job(0, Change::Leave.title(mode), made),
            Move::Act(node) | Move::Capped(node) => {
                let recovery = recovery_of(&self.plan, self.index, node);
                let actions = recovery.map_or(Vec::new(), |own| own.actions.clone());
                let words: Vec<String> = actions.iter().map(ToString::to_string).collect();
                let title = match words.is_empty() {
                    true => "change the mode".into(),
                    false => words.join(", "),
                };
                Job {
                    actions,
                    ..self.job(node, title, made)
                }
            }
        }
    }

    fn make_move(&mut self, made: Move, outbox: &mut Outbox) {
        let mut job = self.job_for(made);
        let change = match made {
            Move::Capped(_) | Move::LeaveCapped => {
                let detail = "it has acted as often as `max_actions` allows";
                return outbox.events.push(job.event("capped", detail));
            }
            _ if !self.may_act => {
                return outbox
                    .events
                    .push(job.event("disabled", "actions run only with --act"));
            }
            Move::Enter if self.owner.must_read_first() => {
                self.ladder.refund(made);
                return outbox.events.push(job.event("declined", NOT_NORMAL));
            }
            Move::Act(_) => None,
            Move::Enter => Some(Change::Enter),
            Move::Leave => Some(Change::Leave),
        };
        if let Some(change) = change {
            let (Some(order), Some(mode)) = (self.owner.begin(change), self.fallback()) else {
                return;
            };
            let steps = match change {
                Change::Enter => &mode.enter,
                Change::Leave => &mode.leave,
            };
            job.actions = steps[order.first_step..].to_vec();
            job.expects = self.as_actions(&order.expects);
            job.signs_of_goal = self.as_actions(&order.signs_of_goal);
            self.revocation = job.revocation.clone();
        } else if made != Move::Act(0) {
            outbox.turns.push((job.contract.clone(), job.level.clone()));
        }
        outbox.events.push(job.event("started", ""));
        outbox.jobs.push(job);
    }

    fn as_actions(&self, settings: &Settings) -> Vec<Action> {
        let steps = self.fallback().map_or(&[][..], |mode| &mode.enter);
        let action = |(pin, value): (&String, &String)| {
            let step = steps.iter().find(|step| step.target() == *pin)?;
            Some(Action {
                value: Some(value.clone()),
                ..step.clone()
            })
        };
        settings.iter().filter_map(action).collect()
    }

    pub fn job_ended(&mut self, job: &Job, ending: &Ending, now: Micros, outbox: &mut Outbox) {
        outbox.events.push(job.ended(ending));
        // After a reload, a node's number may be another level's.
        let is_same_level =
            !matches!(job.made, Move::Act(node) if self.names.get(node) != Some(&job.level));
        if matches!(ending.outcome, Outcome::NotBegun | Outcome::Declined) && is_same_level {
            self.ladder.refund(job.made);
        }
        if matches!(job.made, Move::Enter | Move::Leave) {
            if self.owner.is_leaving_unseen() && !self.status.suspended {
                // What is on its way set out in the fallback, although its limit had ended.
                self.manager.skip_what_has_begun(now);
            }
            self.owner.end(ending.outcome);
            if ending.outcome == Outcome::Unanswered {
                self.tell_of_release("it is not known whether the last step took effect", outbox);
            }
        }
        self.store(outbox);
        self.settle_mode(now, outbox);
    }

    /// Fails a change of mode that the assumptions do not follow.
    pub fn await_effect(&mut self, now: Micros, outbox: &mut Outbox) {
        let since = self.without_effect_since.unwrap_or(now);
        self.without_effect_since = self.owner.is_without_effect().then_some(since);
        if self.without_effect_since.is_some() && now - since > TIME_TO_SHOW {
            self.owner.give_up_waiting();
            let detail = "every step was accepted, but the assumptions still show the normal mode";
            outbox
                .events
                .push(self.job_for(Move::Enter).event("failed", detail));
            self.store(outbox);
        }
    }

    pub fn share_turn(&mut self, component: &str, now: RunningTime, outbox: &mut Outbox) {
        if self.ladder.share_turn(component, now) {
            self.store(outbox);
        }
    }

    /// The pins that have to be read to know that the mode is still in force, with their values.
    pub fn to_verify(&self) -> Option<Vec<Action>> {
        Some(self.as_actions(&self.owner.to_verify()?))
    }

    pub fn verify(&mut self, found: &Verification, now: Now, outbox: &mut Outbox) {
        let judged = self.tell_unverified(*found == Verification::Unchanged, outbox);
        let awaits_a_return = self.owner.awaits_a_return();
        let is_released = self.owner.verify(match found {
            Verification::Unchanged => Some(true),
            Verification::Changed(_) => Some(false),
            Verification::Unreadable => None,
        });
        match found {
            Verification::Changed(how) if is_released => {
                self.tell_of_release(how, outbox);
                self.ladder.give_way();
            }
            Verification::Unchanged if awaits_a_return => self.ladder.give_way(),
            Verification::Unreadable if is_released => self.tell_of_release(UNREAD, outbox),
            _ => {}
        }
        for decision in judged {
            self.recover(&decision, now, outbox);
        }
        self.store(outbox);
        self.settle_mode(now.monotonic, outbox);
    }

    pub fn sets_mode_on(&self, device: &str) -> bool {
        let mut steps = self.fallback().into_iter().flat_map(|mode| &mode.enter);
        steps.any(|step| step.location.device == device)
    }

    /// After a time with no monitor, only a station can show that its device has not restarted.
    pub fn give_up_unobserved(
        &mut self,
        is_observed: impl Fn(&str) -> bool,
        now: Micros,
        outbox: &mut Outbox,
    ) {
        let steps = self.fallback().into_iter().flat_map(|mode| &mode.enter);
        let unobserved = steps
            .map(|step| &step.location.device)
            .find(|device| !is_observed(device));
        if let Some(device) = unobserved {
            self.release(
                &format!("device {device} has no observers to show that it did not restart"),
                now,
                outbox,
            );
        }
    }

    /// Takes the stations that the plan has. One that it has dropped can no longer show that its device ran on.
    pub fn keep_stations(&mut self, planned: &[&Location], now: Micros, outbox: &mut Outbox) {
        if self.fallback().is_none() && self.continuity.to_store().is_empty() {
            return;
        }
        let mut names = Vec::new();
        let mut witnessed = Vec::new();
        for location in planned {
            let name = location.to_string();
            if self.continuity.is_awaited(&name) {
                witnessed.push(location.device.as_str());
            }
            if self.sets_mode_on(&location.device) {
                names.push(name);
            }
        }
        if self.continuity.keep_only(&names) {
            self.give_up_unobserved(|device| witnessed.contains(&device), now, outbox);
        }
    }

    /// For a station on a device where the mode is set. `began` is in microseconds since 1970.
    pub fn hear_station(
        &mut self,
        location: &Location,
        began: Micros,
        now: Micros,
        outbox: &mut Outbox,
    ) {
        if self.continuity.hear(&location.to_string(), began) {
            self.lose_device(&location.device, now, outbox);
        }
        self.store(outbox);
    }

    /// A device has begun afresh, so whatever mode it is in now is not of recovery's making.
    pub fn lose_device(&mut self, device: &str, now: Micros, outbox: &mut Outbox) {
        if self.sets_mode_on(device) {
            self.release(&format!("device {device} has begun afresh"), now, outbox);
        }
    }

    fn release(&mut self, why: &str, now: Micros, outbox: &mut Outbox) {
        // A change that has yet to begin was decided on what is now in doubt.
        self.revocation.cancel();
        if self.owner.lose_track() {
            self.tell_of_release(why, outbox);
            self.store(outbox);
            self.settle_mode(now, outbox);
        }
    }

    pub(super) fn tell_of_release(&self, why: &str, outbox: &mut Outbox) {
        let message = format!(
            "the mode of {} is left to the operator, since {why}",
            self.name()
        );
        outbox.events.push(Event::notice("mode_released", message));
    }
}
