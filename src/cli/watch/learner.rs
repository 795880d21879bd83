//! The learning part of `watch`: it hears the monitor's events, and hands the monitor better plans.

use super::heard::Heard;
use crate::cli::counts::Counts;
use crate::cli::output::{percent, remark};
use crate::deploy::crowding::{self, Known};
use crate::deploy::layout::{Unwired, place};
use crate::deploy::stations::{NOWHERE, gather_for};
use crate::discovery::census::Census;
use crate::discovery::lesson::{FIRST_ITEMS, FirstItems, Learnt, Lesson};
use crate::discovery::outline::{Outline, pins_to_count};
use crate::discovery::route::Route;
use crate::discovery::text::Frame;
use crate::error::{Error, Result, some_of};
use crate::iec61499::events::{Events, PinId};
use crate::input::quantity::show;
use crate::input::source::read_bytes;
use crate::input::store;
use crate::monitor::event::{Event, Record};
use crate::monitor::service::{Monitor, Query};
use crate::monitor::status::Learning;
use crate::plant::plan::Plan;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use tokio::time::Instant;

const LOOK_EVERY: Duration = Duration::from_millis(20);
/// Branches are named after all that is in them.
const LONGEST_NAME: usize = 80;
/// Between two countings. The pause doubles each time, since each borrows the management ports.
const CENSUS_PAUSES: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(16)];

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// Only the limit is judged.
    Unrefined,
    /// No item has arrived in time, and one threshold for all names the slowest.
    Capped,
    /// There are thresholds from the first items.
    Rough,
    Learnt,
}

pub struct Learner {
    events: Events,
    route: Route,
    frame: Frame,
    goal: usize,
    stage: Stage,
    heard: Arc<Mutex<Heard>>,
    /// How many items the monitor has been told of.
    told: usize,
    counts: Counts,
    /// The pins of the blocks whose types leave open what they do.
    counted: Vec<PinId>,
    census: Census,
    census_pause: Duration,
    next_census: Instant,
    /// As the census has it, and as the monitor does.
    outline: Outline,
    running: Outline,
}

/// In the heading of every file that `watch` saves.
const PURPOSE: &str = "It is for `forte-contracts monitor --deploy`, `check` and `push`.";

/// What an earlier `watch` has saved there. Any other file is refused.
pub fn earlier_file(path: &Path) -> Result<Option<Vec<u8>>> {
    if !path.is_file() {
        return Ok(None);
    }
    let bytes = read_bytes(path)?;
    if !bytes.is_empty() && !String::from_utf8_lossy(&bytes).contains(PURPOSE) {
        let error = Error::input(format!(
            "{} exists, and was not saved by `watch`",
            path.display()
        ));
        return Err(error.help("give --save another name, or remove the file"));
    }
    Ok(Some(bytes).filter(|bytes| !bytes.is_empty()))
}

fn lock(heard: &Mutex<Heard>) -> MutexGuard<'_, Heard> {
    heard.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Learner {
    pub async fn open(events: Events, route: Route, frame: Frame, goal: usize) -> Result<Self> {
        let (counted, mut census) = (pins_to_count(&events, &route), Census::default());
        census.take(&events, &counted, &frame.devices).await?;
        let outline = Outline::of(&events, &route, &mut census)?;
        let mut first_items = FirstItems::new(goal);
        first_items.follow(&outline);
        Ok(Self {
            stage: Stage::Unrefined,
            heard: Arc::new(Mutex::new(Heard {
                first_items,
                ..Heard::default()
            })),
            told: 0,
            counts: Counts::new(),
            census_pause: CENSUS_PAUSES[0],
            next_census: Instant::now() + CENSUS_PAUSES[0],
            running: outline.clone(),
            events,
            route,
            frame,
            goal,
            counted,
            census,
            outline,
        })
    }

    fn cap(&self) -> Option<f64> {
        lock(&self.heard)
            .first_items
            .cap_for_the_stuck(self.frame.limit?)
    }

    /// With the limit as every threshold, unless items keep getting stuck.
    pub fn first_plan(&self) -> Result<Arc<Plan>> {
        let mut plan = Plan::provisional(self.outline.plant(&self.frame)?)?;
        if let Some(cap) = self.cap() {
            for node in &mut plan.contracts[0].modes[0].nodes[1..] {
                node.threshold = cap;
            }
        }
        Ok(Arc::new(plan))
    }

    /// The sources show connections that a live 2.x cannot be asked for.
    pub fn refuse_crowding(&self, plan: &Plan) -> Result<()> {
        let placed = place(plan, &plan.normal_modes(), Unwired::Refuse)?;
        for (location, station) in gather_for(plan, &placed, NOWHERE) {
            let mut resources = self.events.resources.iter();
            let resource = resources
                .position(|each| each.device == location.device && each.name == location.resource);
            let known = resource.map(|resource| Known {
                events: &self.events,
                resource,
            });
            crowding::refuse(&station, known, None)?;
        }
        Ok(())
    }

    pub fn introduction(&self, plan: &Plan) -> String {
        let hierarchy = &plan.contracts[0].modes[0];
        let steps = hierarchy.root().parts.iter();
        let names: Vec<_> = steps
            .map(|&part| console::truncate_str(&hierarchy.nodes[part].name, LONGEST_NAME, " ..."))
            .collect();
        let mut text = format!("the path: {}\n", some_of(&names));
        for names in &self.outline.alternatives {
            text += &format!("an item takes only one of: {}\n", some_of(names));
        }
        text + &format!(
            "judging the limit now, and learning thresholds from {} items",
            self.goal
        )
    }

    /// Takes the monitor's events.
    pub fn listener(&self) -> impl FnMut(&Record) + Send + use<> {
        let (heard, began) = (self.heard.clone(), Instant::now());
        move |record| lock(&heard).take(&record.event, began.elapsed().as_secs_f64() * 1e3)
    }

    /// Never ends once all is learnt.
    pub async fn next_lesson(&self) {
        match self.stage {
            Stage::Learnt => std::future::pending().await,
            _ => tokio::time::sleep(LOOK_EVERY).await,
        }
    }

    /// Gives the monitor what has been learnt since the last time. Returns whether that was all.
    pub async fn teach(&mut self, monitor: &Monitor) -> bool {
        let items = lock(&self.heard).first_items.items();
        let stage = match items {
            _ if items >= self.goal => Stage::Learnt,
            FIRST_ITEMS.. => Stage::Rough,
            _ if self.cap().is_some() => Stage::Capped,
            _ => Stage::Unrefined,
        };
        if std::mem::replace(&mut self.told, items) != items {
            monitor
                .ask(Query::Learning(Some(Learning {
                    items,
                    goal: self.goal,
                })))
                .await;
        }
        let is_census_due = stage == Stage::Learnt || Instant::now() >= self.next_census;
        let has_changed =
            is_census_due && !self.counted.is_empty() && self.count_again(monitor).await;
        if std::mem::replace(&mut self.stage, stage) != stage || has_changed {
            if let Err(error) = self.hand_over(monitor).await {
                monitor
                    .ask(Query::Tell(Event::notice(
                        "reload_failed",
                        format!("keeping the old plan: {error}"),
                    )))
                    .await;
            }
        } else if Instant::now() >= self.counts.next {
            remark(&self.counts.line(
                &format!("learning: {items} of {} items", self.goal),
                monitor.status().await,
            ));
        }
        stage == Stage::Learnt
    }

    pub async fn finish(&self, monitor: &Monitor) {
        monitor.ask(Query::Learning(None)).await;
    }

    fn is_a_correction(&self, outline: &Outline) -> bool {
        let may_be_a_fault = lock(&self.heard).outages.may_explain_losses()
            && outline.lets_more_leave_than(&self.outline);
        !may_be_a_fault && !outline.is_like(&self.outline)
    }

    /// Returns whether the counts have corrected the outline.
    async fn count_again(&mut self, monitor: &Monitor) -> bool {
        let reservation = monitor.ports.reserve().await;
        let taken = self
            .census
            .take(&self.events, &self.counted, &self.frame.devices)
            .await;
        drop(reservation);
        self.census_pause = (self.census_pause * 2).min(CENSUS_PAUSES[1]);
        // In step with a regular line, every counting could find the same item on its way.
        self.next_census = Instant::now() + self.census_pause.mul_f64(0.5 + fastrand::f64() / 2.0);
        match taken.and_then(|()| Outline::of(&self.events, &self.route, &mut self.census)) {
            Ok(outline) if self.is_a_correction(&outline) => {
                lock(&self.heard).first_items.follow(&outline);
                let message = match &outline.changed_since(&self.outline)[..] {
                    [] => "the events so far have corrected how items go through the path".into(),
                    names => format!(
                        "the events so far have corrected how items go through {}",
                        some_of(names)
                    ),
                };
                self.outline = outline;
                monitor
                    .ask(Query::Tell(Event::notice("path", message)))
                    .await;
                true
            }
            Ok(_) => false,
            Err(error) => {
                tracing::debug!("could not count the events: {error}");
                false
            }
        }
    }

    async fn run(&mut self, monitor: &Monitor, plan: Arc<Plan>, outline: Outline) {
        let query = match outline.is_like(&self.running) {
            true => Query::Retune(plan),
            false => Query::Reshape(plan),
        };
        self.running = outline;
        monitor.ask(query).await;
    }

    async fn hand_over(&mut self, monitor: &Monitor) -> Result<()> {
        if matches!(self.stage, Stage::Unrefined | Stage::Capped) {
            self.run(monitor, self.first_plan()?, self.outline.clone())
                .await;
            return Ok(());
        }
        let lesson = lock(&self.heard).first_items.lesson();
        let learnt = lesson.apply(&self.outline, &self.frame)?;
        let message = how_sure(&lesson, &learnt);
        self.run(monitor, Arc::new(learnt.plan), learnt.outline)
            .await;
        monitor
            .ask(Query::Tell(Event::notice("learnt", message)))
            .await;
        Ok(())
    }

    /// Writes the plant file and its samples, from the items so far.
    pub fn save(&self, path: &Path) -> Result<()> {
        let lesson = lock(&self.heard).first_items.lesson();
        let learnt = lesson.apply(&self.outline, &self.frame)?;
        let samples = path.with_extension("samples.csv");
        let name = samples.file_name().unwrap_or_default().to_string_lossy();
        let frame = Frame {
            heading: format!(
                "{}\nLearnt from {} items. {PURPOSE}",
                self.frame.heading,
                lesson.items()
            ),
            ..self.frame.clone()
        };
        let (text, csv) = (
            lesson.plant_file(&learnt, &frame, &name),
            lesson.csv(&learnt.outline),
        );
        let (backup, earlier) = (path.with_added_extension("bak"), earlier_file(path)?);
        let mut files = Vec::from_iter(earlier.as_ref().map(|old| (backup.as_path(), &old[..])));
        files.extend([(samples.as_path(), &csv[..]), (path, text.as_bytes())]);
        store::write_all(files)?;
        if let names @ [_, ..] = &lesson.uncharted(&learnt.outline)[..] {
            remark(&format!(
                "warning: the time of {} could not be measured; the saved file has TODO in its place",
                some_of(names)
            ));
        }
        if let Some((unknown, reason)) = &lock(&self.heard).unknown {
            remark(&format!(
                "warning: `check` fails on an item that is `unknown`, and there have been {unknown}. Of the last: {reason}"
            ));
        }
        remark(&format!(
            "saved {} and {name}, from {} items",
            path.display(),
            lesson.items()
        ));
        Ok(())
    }
}

fn how_sure(lesson: &Lesson, learnt: &Learnt) -> String {
    let (items, rate) = (lesson.items(), percent(lesson.sure_rate(&learnt.plan)));
    let mut text = match learnt.cap {
        Some(cap) => format!(
            "thresholds from {items} items, which usually do not keep the limit; so no component gets more than {}",
            show(cap, "ms")
        ),
        None => format!(
            "thresholds from {items} items; each is passed by at most {rate} of healthy items, with 95 % confidence"
        ),
    };
    let unmeasured = lesson.unmeasured(&learnt.outline);
    if !unmeasured.is_empty() {
        text += &format!(
            ". Too few could be timed in {}, which get a share of the slack",
            some_of(&unmeasured)
        );
    }
    text
}
