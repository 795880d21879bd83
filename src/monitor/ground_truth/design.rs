//! What a generated plant is like, what goes wrong in it, and how its reports travel.

use crate::observer::Micros;
use proptest::prelude::*;
use proptest::sample::select;

pub const MS: Micros = 1000;

/// How an item gets from one section to the next.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Link {
    SamePin,
    /// In the same resource, taking about this long.
    Gap(Micros),
    /// To a new device.
    Hop(Micros),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Plain,
    /// A component that ends on a new device.
    Hop,
    /// Some items leave at a reject pin.
    Rejecting,
    /// Some items end inside, with no pin to show it.
    Scan,
    /// Other work ends at the same pin.
    Shared,
    Fork,
    /// Alternatives that begin at pins of their own, end at pins of their own, or both.
    Choice {
        own_starts: bool,
        own_finishes: bool,
    },
    /// Some items go round once more.
    Rework,
    /// Items wait for a finish that comes at a fixed period, and serves them all. It is the last section.
    Batch,
    /// A delay, which ignores a start while it runs. It is the last section.
    Timer,
}

#[derive(Debug, Clone, Copy)]
pub struct Section {
    pub link: Link,
    pub kind: Kind,
    pub mean: Micros,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rhythm {
    /// To within a timer's precision.
    Regular,
    /// Items are between half a period and one and a half apart.
    Irregular,
    /// An item begins where and when the last one ends.
    Ring,
}

#[derive(Debug, Clone)]
pub struct Design {
    pub sections: Vec<Section>,
    pub period: Micros,
    pub rhythm: Rhythm,
    /// The share of a leg's mean by which its latency varies each way.
    pub jitter: f64,
    pub has_keys: bool,
    pub declares_overlap: bool,
    /// What it declares beyond the items that a healthy stage holds.
    pub spare_room: i64,
    pub is_sum: bool,
    pub is_quiet: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trouble {
    /// One item in twelve takes up to the limit longer, and holds up those behind it.
    Slow,
    /// The same, but those behind it go by.
    Overtaken,
    /// Nothing comes out for this long, and then everything does.
    Hung(Micros),
    /// One item in thirty never comes out.
    Dropping,
    /// Nothing comes out any more.
    Dead,
    /// Every item takes this much longer from now on.
    Slowed(Micros),
}

#[derive(Debug, Clone, Copy)]
pub struct Fault {
    pub trouble: Trouble,
    /// Counted round the legs that can have a fault.
    pub leg: usize,
    /// It begins with this item.
    pub item: usize,
}

/// The shares of reports that are lost, that come up to 300 ms late, and that come twice.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Network {
    pub lost: f64,
    pub late: f64,
    pub repeated: f64,
    /// All of the last device's reports take this much longer.
    pub lag: Micros,
    pub is_garbled: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Attach {
    BeforeTheFirstItem,
    /// The monitor starts at about this item, and the taps have been counting.
    Listening(usize),
    /// The taps are new too.
    Deploying(usize),
}

#[derive(Debug, Clone)]
pub struct Trial {
    pub design: Design,
    pub items: usize,
    pub fault: Option<Fault>,
    pub network: Network,
    pub attach: Attach,
    /// How far each device's clock can run from the monitor's, in parts per million.
    pub drift: i64,
    pub seed: u64,
}

fn section() -> impl Strategy<Value = Section> {
    let link = prop_oneof![
        3 => Just(Link::SamePin),
        1 => Just(Link::Gap(60)),
        1 => (MS..60 * MS).prop_map(Link::Gap),
        2 => prop_oneof![3 => 300..8 * MS, 1 => 8 * MS..60 * MS].prop_map(Link::Hop),
    ];
    let choice = |own_starts, own_finishes| Kind::Choice {
        own_starts,
        own_finishes,
    };
    let rare = vec![
        Kind::Hop,
        Kind::Rejecting,
        Kind::Scan,
        Kind::Shared,
        Kind::Fork,
        choice(true, true),
        choice(true, false),
        choice(false, true),
        Kind::Rework,
    ];
    let kind = prop_oneof![1 => Just(Kind::Plain), 2 => select(rare)];
    (link, kind, 10 * MS..200 * MS).prop_map(|(link, kind, mean)| Section { link, kind, mean })
}

fn design() -> impl Strategy<Value = Design> {
    let sections = prop::collection::vec(section(), 1..5);
    let rhythm = prop_oneof![5 => Just(Rhythm::Regular), 5 => Just(Rhythm::Irregular), 1 => Just(Rhythm::Ring)];
    let sometimes = prop::bool::weighted;
    let flags = (
        sometimes(0.25),
        sometimes(0.5),
        sometimes(0.15),
        sometimes(0.12),
    );
    let jitter = select(vec![0.002, 0.02, 0.05]);
    (sections, 60 * MS..400 * MS, rhythm, jitter, flags).prop_map(
        |(sections, period, rhythm, jitter, flags)| {
            let (has_keys, declares_overlap, is_sum, is_quiet) = flags;
            let design = Design {
                sections,
                period,
                rhythm,
                jitter,
                has_keys,
                declares_overlap,
                spare_room: 0,
                is_sum,
                is_quiet,
            };
            design.made_possible()
        },
    )
}

impl Design {
    /// The share of a leg's mean that the plant file gives as its deviation.
    pub fn deviation(&self) -> f64 {
        self.jitter.max(0.02)
    }

    /// Whether its components have an `in_flight`.
    pub fn declares_room(&self) -> bool {
        self.declares_overlap && !self.is_quiet && self.rhythm != Rhythm::Ring
    }

    /// Takes out what the plant file cannot express, or would fall back from.
    fn made_possible(mut self) -> Self {
        if self.is_quiet {
            let longest = self.sections.iter().map(|section| section.mean).max();
            self.period += 3 * longest.unwrap_or(0);
            self.has_keys = false;
        }
        if self.rhythm == Rhythm::Ring {
            self.has_keys = false;
        }
        for (at, section) in self.sections.iter_mut().enumerate() {
            let is_impossible = match section.kind {
                Kind::Rework => at == 0,
                Kind::Shared => self.has_keys,
                _ => false,
            };
            if is_impossible || self.is_quiet || self.rhythm == Rhythm::Ring {
                section.kind = Kind::Plain;
            }
            if at == 0 || self.rhythm == Rhythm::Ring || (self.is_quiet && !self.is_sum) {
                section.link = Link::SamePin;
            }
        }
        self
    }
}

const ITEMS: usize = 100;

impl Trial {
    /// A healthy, regular line that is watched from the start.
    pub fn plain(sections: &[Section], period: Micros) -> Self {
        let design = Design {
            sections: sections.to_vec(),
            period,
            rhythm: Rhythm::Regular,
            jitter: 0.002,
            has_keys: false,
            declares_overlap: false,
            spare_room: 0,
            is_sum: false,
            is_quiet: false,
        };
        Self {
            design,
            items: ITEMS,
            fault: None,
            network: Network::default(),
            attach: Attach::BeforeTheFirstItem,
            drift: 0,
            seed: 1,
        }
    }
}

/// Nothing goes wrong in the plant, and no report is lost.
pub fn healthy() -> impl Strategy<Value = Trial> {
    let attach = prop_oneof![
        Just(Attach::BeforeTheFirstItem),
        (3..12_usize).prop_map(Attach::Listening),
        (3..12_usize).prop_map(Attach::Deploying),
    ];
    let network = (select(vec![0.0, 0.05]), select(vec![0, 0, 150 * MS]));
    (design(), attach, network, any::<u64>()).prop_map(|(design, attach, (repeated, lag), seed)| {
        Trial {
            design,
            items: ITEMS,
            fault: None,
            network: Network {
                repeated,
                lag,
                ..Network::default()
            },
            attach,
            drift: 100,
            seed,
        }
    })
}

fn with_fault(trouble: impl Strategy<Value = Trouble>) -> impl Strategy<Value = Trial> {
    (healthy(), trouble, 0..64_usize, 30..40_usize).prop_map(|(mut trial, trouble, leg, item)| {
        if !matches!(trouble, Trouble::Dropping | Trouble::Dead) {
            trial.design.spare_room = ITEMS as i64;
        }
        // A regular line that is slower by whole periods looks like one that has dropped items.
        if matches!(trouble, Trouble::Slowed(_)) && trial.design.rhythm == Rhythm::Regular {
            trial.design.declares_overlap = true;
        }
        trial.fault = Some(Fault { trouble, leg, item });
        trial
    })
}

pub fn with_lasting_fault() -> impl Strategy<Value = Trial> {
    with_fault(prop_oneof![
        Just(Trouble::Dead),
        (0..500 * MS).prop_map(Trouble::Slowed)
    ])
}

pub fn anything() -> impl Strategy<Value = Trial> {
    let passing = prop_oneof![
        Just(Trouble::Slow),
        (100 * MS..2000 * MS).prop_map(Trouble::Hung),
        Just(Trouble::Dropping),
    ];
    let trial = prop_oneof![1 => healthy(), 4 => with_fault(passing), 1 => with_lasting_fault()];
    let share = || select(vec![0.0, 0.0, 0.01, 0.1]);
    (trial, share(), share()).prop_map(|(mut trial, lost, late)| {
        trial.network.lost = lost;
        trial.network.late = late;
        trial
    })
}

/// Anything, with one more section at its end.
pub fn ending_in(kind: Kind) -> impl Strategy<Value = Trial> {
    (anything(), section()).prop_map(move |(mut trial, section)| {
        trial.design.has_keys = false;
        trial.design.sections.push(Section { kind, ..section });
        trial.design = trial.design.made_possible();
        trial
    })
}
