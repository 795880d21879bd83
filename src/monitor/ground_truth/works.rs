//! A design as pins and the legs between them, and as the plant file that a user would write for it.

use super::design::{Design, Kind, Link, MS, Rhythm, Section};
use crate::observer::Micros;

/// From one block to the next.
const AT_ONCE: Micros = 60;

#[derive(Debug, Default)]
pub struct Pin {
    pub device: usize,
    pub block: String,
    /// An item takes one leg out of each list, by the legs' shares.
    pub ways: Vec<Vec<usize>>,
    /// It fires when two branches have come.
    pub is_join: bool,
    pub is_reject: bool,
    pub is_a_timers: bool,
}

impl Pin {
    pub fn event(&self) -> String {
        let output = if self.is_a_timers { "EO" } else { "IND" };
        format!("{}.{output}", self.block)
    }

    /// As verdicts give it.
    pub fn name(&self) -> String {
        format!("d{}/RES/{}", self.device, self.event())
    }
}

#[derive(Debug, Clone)]
pub struct Leg {
    /// `None` where the item ends unseen.
    pub to: Option<usize>,
    /// `None` for a gap.
    pub component: Option<String>,
    pub mean: Micros,
    pub share: f64,
    /// Legs with the same lane keep their items in order, and fail together.
    pub lane: usize,
    /// An item takes it once at most.
    pub is_way_back: bool,
    /// Items may end inside its component, so one that stays away is not missed.
    pub is_in_a_scan: bool,
    /// Its items come out together, at this period.
    pub batch_period: Option<Micros>,
}

#[derive(Debug, Default)]
pub struct Works {
    pub pins: Vec<Pin>,
    pub legs: Vec<Leg>,
    /// Each item begins at one of these.
    pub firsts: Vec<usize>,
    pub lasts: Vec<usize>,
    /// Where work begins that is not the contract's.
    pub foreign: Vec<usize>,
    pub limit: Micros,
    pub plant_file: String,
    device: usize,
    /// The longest that a healthy item takes, without jitter.
    longest: Micros,
    alternatives: Vec<String>,
}

/// A component that is to be added.
struct Part {
    name: String,
    inputs: Vec<String>,
    output: String,
    start: usize,
    finish: usize,
    mean: Micros,
}

impl Works {
    pub fn of(design: &Design) -> Self {
        let mut works = Self::default();
        for (at, section) in design.sections.iter().enumerate() {
            works.add_section(design, at, *section);
        }
        works.limit = works.longest + works.longest / 4 + 25 * MS;
        let mut text = "format = 2\n".to_owned();
        for device in 0..=works.device {
            text += &format!(
                "[devices.d{device}]\naddress = \"127.0.0.1:{}\"\n",
                61501 + device
            );
        }
        works.plant_file = text + &works.plant_file + &works.contract(design);
        works
    }

    fn contract(&self, design: &Design) -> String {
        format!(
            "[contracts.line]\nproperty = \"latency\"\ninputs = [\"s0\"]\noutputs = [\"{}\"]\nlimit = \"{} us\"\n\
             theta = 0.01\nalternatives = [{}]\ntotal = \"{}\"\nreport = \"{}\"\n",
            signal(design, design.sections.len()),
            self.limit,
            self.alternatives.join(", "),
            if design.is_sum { "sum" } else { "whole" },
            if design.is_quiet { "violations" } else { "all" },
        )
    }

    /// The plant file gives no time for a gap or for the way to a reject pin.
    pub fn has_no_plan(&self, leg: usize) -> bool {
        let leg = &self.legs[leg];
        leg.component.is_none() || leg.to.is_some_and(|to| self.pins[to].is_reject)
    }

    pub fn pin(&mut self) -> usize {
        self.pins.push(Pin {
            device: self.device,
            block: format!("B{}", self.pins.len()),
            ..Pin::default()
        });
        self.pins.len() - 1
    }

    /// Adds a leg as one more alternative to those that lead on from the pin.
    fn leg(
        &mut self,
        from: usize,
        to: Option<usize>,
        component: Option<&str>,
        mean: Micros,
    ) -> &mut Leg {
        let leg = self.legs.len();
        match self.pins[from].ways.last_mut() {
            Some(way) => way.push(leg),
            None => self.pins[from].ways.push(vec![leg]),
        }
        self.legs.push(Leg {
            to,
            component: component.map(Into::into),
            mean,
            share: 1.0,
            lane: leg,
            is_way_back: false,
            is_in_a_scan: false,
            batch_period: None,
        });
        &mut self.legs[leg]
    }

    /// Leads from the pins that the line has got to, to `count` pins at which a section begins.
    fn link(&mut self, link: Link, count: usize, may_share: bool) -> Vec<usize> {
        let mean = match link {
            Link::SamePin if may_share && count == 1 && self.lasts.len() == 1 => {
                return self.lasts.clone();
            }
            Link::SamePin => AT_ONCE,
            Link::Gap(mean) => mean,
            Link::Hop(mean) => {
                self.device += 1;
                mean
            }
        };
        let starts: Vec<usize> = (0..count).map(|_| self.pin()).collect();
        if self.lasts.is_empty() {
            self.firsts.clone_from(&starts);
        }
        for from in self.lasts.clone() {
            let lane = self.legs.len();
            for &to in &starts {
                let leg = self.leg(from, Some(to), None, mean);
                leg.lane = if matches!(link, Link::Hop(_)) {
                    lane
                } else {
                    leg.lane
                };
            }
        }
        self.longest += mean;
        starts
    }

    fn add_part(&mut self, design: &Design, part: &Part, more: &str) -> &mut Leg {
        let Part {
            name,
            inputs,
            output,
            mean,
            ..
        } = part;
        let (start, finish) = (&self.pins[part.start], &self.pins[part.finish]);
        let std_dev = *mean as f64 * design.deviation();
        let mut text = format!(
            "[components.{name}]\ninputs = {inputs:?}\noutputs = [{output:?}]\ndevice = \"d{}\"\nresource = \"RES\"\n\
             [components.{name}.properties.latency]\nmean = \"{mean} us\"\nstd_dev = \"{std_dev} us\"\n\
             start = \"{}\"\nfinish = \"{}\"\nfinish_device = \"d{}\"\nfinish_resource = \"RES\"\n{more}",
            start.device,
            start.event(),
            finish.event(),
            finish.device,
        );
        if design.has_keys {
            text += &format!(
                "start_key = \"{}.ID\"\nfinish_key = \"{}.ID\"\n",
                start.block, finish.block
            );
        }
        if finish.is_a_timers {
            text += "in_flight = 1\n";
        } else if design.declares_room() {
            text += &format!(
                "in_flight = {}\n",
                design.spare_room + 3 * mean / design.period + 1
            );
        }
        self.plant_file += &text;
        self.leg(part.start, Some(part.finish), Some(name), *mean)
    }

    fn add_section(&mut self, design: &Design, at: usize, Section { link, kind, mean }: Section) {
        let own_starts = matches!(
            kind,
            Kind::Choice {
                own_starts: true,
                ..
            }
        );
        let starts = self.link(link, 1 + usize::from(own_starts), kind != Kind::Rework);
        self.device += usize::from(kind == Kind::Hop);
        let closes_a_ring = design.rhythm == Rhythm::Ring && at + 1 == design.sections.len();
        let part = Part {
            name: format!("C{at}"),
            inputs: vec![signal(design, at)],
            output: signal(design, at + 1),
            start: starts[0],
            finish: if closes_a_ring {
                self.firsts[0]
            } else {
                self.pin()
            },
            mean,
        };
        self.lasts = vec![part.finish];
        self.longest += mean;
        match kind {
            Kind::Plain | Kind::Hop => _ = self.add_part(design, &part, ""),
            Kind::Rejecting => self.add_rejecting(design, &part),
            Kind::Scan => {
                self.add_part(design, &part, "may_leave = true\n")
                    .is_in_a_scan = true;
                self.leg(part.start, None, Some(&part.name), AT_ONCE).share = 0.5;
            }
            Kind::Shared => {
                let other = self.pin();
                self.foreign.push(other);
                self.add_part(
                    design,
                    &part,
                    &format!("other_starts = [\"{}\"]\n", self.pins[other].event()),
                );
                self.leg(other, Some(part.finish), Some(&part.name), mean);
            }
            Kind::Batch => {
                self.add_part(design, &part, "merges = true\n").batch_period = Some(2 * mean);
                self.longest += mean;
            }
            Kind::Timer => {
                self.pins[part.finish].is_a_timers = true;
                self.add_part(design, &part, "");
            }
            Kind::Fork => self.add_fork(design, part),
            Kind::Choice { own_finishes, .. } => {
                self.add_choice(design, part, &starts, own_finishes)
            }
            Kind::Rework => self.add_rework(design, part),
        }
    }

    fn add_rejecting(&mut self, design: &Design, part: &Part) {
        let reject = self.pin();
        self.pins[reject].is_reject = true;
        let mut more = format!("rejects = [\"{}\"]\n", self.pins[reject].event());
        if design.has_keys {
            more += &format!("reject_key = \"{}.ID\"\n", self.pins[reject].block);
        }
        self.add_part(design, part, &more);
        self.leg(part.start, Some(reject), Some(&part.name), part.mean / 2)
            .share = 0.25;
    }

    fn add_fork(&mut self, design: &Design, whole: Part) {
        let join = self.pin();
        self.pins[join].is_join = true;
        let mut outputs = Vec::new();
        for (suffix, mean) in [("a", whole.mean), ("b", whole.mean * 2 / 3)] {
            let branch = Part {
                name: format!("{}{suffix}", whole.name),
                inputs: whole.inputs.clone(),
                output: format!("{}{suffix}", whole.output),
                finish: self.pin(),
                mean,
                ..whole
            };
            self.pins[whole.start].ways.push(Vec::new());
            self.add_part(design, &branch, "");
            self.leg(branch.finish, Some(join), None, AT_ONCE);
            outputs.push(branch.output);
        }
        let rest = Part {
            inputs: outputs,
            start: join,
            mean: 10 * MS,
            ..whole
        };
        self.longest += rest.mean;
        self.add_part(design, &rest, "");
    }

    fn add_choice(&mut self, design: &Design, first: Part, starts: &[usize], own_finishes: bool) {
        let second = Part {
            name: format!("{}b", first.name),
            inputs: first.inputs.clone(),
            output: first.output.clone(),
            start: starts[starts.len() - 1],
            finish: if own_finishes {
                self.pin()
            } else {
                first.finish
            },
            mean: first.mean * 2 / 5,
        };
        if own_finishes {
            self.lasts.push(second.finish);
        }
        self.add_part(design, &first, "");
        self.add_part(design, &second, "");
        self.alternatives
            .push(format!("{:?}", [first.name, second.name]));
    }

    fn add_rework(&mut self, design: &Design, whole: Part) {
        let work = Part {
            name: whole.name.clone(),
            inputs: whole.inputs.clone(),
            output: format!("{}done", whole.output),
            finish: self.pin(),
            ..whole
        };
        let back = Part {
            name: format!("{}back", whole.name),
            inputs: vec![work.output.clone()],
            output: whole.inputs[0].clone(),
            start: work.finish,
            finish: self.pin(),
            mean: 20 * MS,
        };
        let on = Part {
            name: format!("{}on", whole.name),
            inputs: back.inputs.clone(),
            start: work.finish,
            mean: 10 * MS,
            ..whole
        };
        self.add_part(design, &work, "");
        let way_back = self.add_part(design, &back, "");
        way_back.share = 0.2;
        way_back.is_way_back = true;
        self.add_part(design, &on, "");
        self.leg(back.finish, Some(work.start), None, AT_ONCE);
        self.alternatives
            .push(format!("{:?}", [back.name, on.name]));
        self.longest += work.mean + back.mean + on.mean;
    }
}

fn signal(design: &Design, at: usize) -> String {
    let closes_a_ring = design.rhythm == Rhythm::Ring && at == design.sections.len();
    format!("s{}", if closes_a_ring { 0 } else { at })
}
