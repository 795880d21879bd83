//! Finds the components that lead from a contract's inputs to its outputs.
//!
//! A component needs all its inputs; a signal needs one of its producers. Everything is visited in name order, so
//! the order of the plant file never matters.

use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

#[derive(Debug, Clone, Copy)]
pub struct Interface<'a> {
    pub name: &'a str,
    pub inputs: &'a [String],
    pub outputs: &'a [String],
}

/// The chosen components, each with those that feed it. Indices are into the list given to [`Wiring::new`].
pub type Chain = BTreeMap<usize, Vec<usize>>;

#[derive(Debug, PartialEq)]
pub enum NoChain {
    Unproduced {
        signal: String,
        needed_by: Option<usize>,
    },
    /// Only a loop that no input leads into produces the signal.
    Unfed { signal: String },
    /// Two of the producers of the signal, each with the chain it would give.
    Ambiguous {
        signal: String,
        choices: [(usize, Chain); 2],
    },
}

pub struct Wiring<'a> {
    components: Vec<Interface<'a>>,
    producers: HashMap<&'a str, Vec<usize>>,
}

/// The groups of nodes that can all reach each other, without recursion.
pub fn loops(count: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Vec<Vec<usize>> {
    let mut graph = DiGraph::<(), ()>::with_capacity(count, count);
    for _ in 0..count {
        graph.add_node(());
    }
    graph.extend_with_edges(
        edges
            .into_iter()
            .map(|(from, to)| (NodeIndex::new(from), NodeIndex::new(to))),
    );
    petgraph::algo::kosaraju_scc(&graph)
        .into_iter()
        .map(|group| group.into_iter().map(NodeIndex::index).collect())
        .collect()
}

impl<'a> Wiring<'a> {
    pub fn new(components: Vec<Interface<'a>>) -> Self {
        let mut producers: HashMap<&str, Vec<usize>> = HashMap::new();
        for (index, component) in components.iter().enumerate() {
            for output in component.outputs {
                producers.entry(output).or_default().push(index);
            }
        }
        for list in producers.values_mut() {
            list.sort_by_key(|&index| components[index].name);
            list.dedup();
        }
        Self {
            components,
            producers,
        }
    }

    pub fn name(&self, component: usize) -> &'a str {
        self.components[component].name
    }

    pub fn signals(&self) -> impl Iterator<Item = &'a str> {
        self.components
            .iter()
            .flat_map(|component| component.outputs)
            .map(String::as_str)
    }

    fn producers(&self, signal: &str) -> impl Iterator<Item = usize> + use<'_> {
        self.producers.get(signal).into_iter().flatten().copied()
    }

    fn inputs(&self, component: usize) -> impl Iterator<Item = &'a str> + use<'a> {
        self.components[component].inputs.iter().map(String::as_str)
    }

    /// Like [`Self::decompose`], but an item may come by any producer of a signal, so all are kept
    /// unless `via` names some. An output that is also an input closes a ring.
    pub fn routes(
        &self,
        inputs: &'a [String],
        outputs: &'a [String],
        via: &[String],
    ) -> Result<Chain, NoChain> {
        let given: HashSet<&str> = inputs.iter().map(String::as_str).collect();
        let is_wanted =
            |signal: &&str| !given.contains(signal) || self.producers(signal).next().is_some();
        let wanted: BTreeSet<&str> = outputs
            .iter()
            .map(String::as_str)
            .filter(is_wanted)
            .collect();
        let viable = self.viable_for(&wanted, &given)?;
        let producers = |signal: &str| {
            let all: Vec<usize> = self
                .producers(signal)
                .filter(|each| viable.contains(each))
                .collect();
            let is_named = |each: &usize| via.iter().any(|name| name == self.name(*each));
            match all.iter().any(is_named) {
                true => all.into_iter().filter(is_named).collect(),
                false => all,
            }
        };
        let mut due: Vec<usize> = wanted.iter().flat_map(|signal| producers(signal)).collect();
        let mut chain = Chain::new();
        while let Some(component) = due.pop() {
            if let Entry::Vacant(entry) = chain.entry(component) {
                let needed = self
                    .inputs(component)
                    .filter(|input| !given.contains(input));
                let feeders: BTreeSet<usize> = needed.flat_map(producers).collect();
                due.extend(&feeders);
                entry.insert(feeders.into_iter().collect());
            }
        }
        Ok(chain)
    }

    fn viable_for(
        &self,
        wanted: &BTreeSet<&'a str>,
        given: &HashSet<&str>,
    ) -> Result<HashSet<usize>, NoChain> {
        let upstream = self.upstream_of(wanted, given);
        let viable = self.viable(&upstream, |signal| given.contains(signal), None);
        let is_missing = |signal: &&&str| !self.producers(signal).any(|p| viable.contains(&p));
        match wanted.iter().find(is_missing) {
            Some(missing) => Err(self.explain(missing, given, &viable)),
            None => Ok(viable),
        }
    }

    /// `via` names components to prefer where a signal has several producers.
    pub fn decompose(
        &self,
        inputs: &'a [String],
        outputs: &'a [String],
        via: &[String],
    ) -> Result<Chain, NoChain> {
        let given: HashSet<&str> = inputs.iter().map(String::as_str).collect();
        let wanted: BTreeSet<&str> = outputs
            .iter()
            .map(String::as_str)
            .filter(|s| !given.contains(s))
            .collect();
        let viable = self.viable_for(&wanted, &given)?;
        let search = Search::new(self, given, wanted, viable, via);
        match search.choose(None) {
            (chain, None) => Ok(chain),
            (chain, Some((signal, first, second))) => {
                let other = search.choose(Some(second)).0;
                Err(NoChain::Ambiguous {
                    signal: signal.into(),
                    choices: [(first, chain), (second, other)],
                })
            }
        }
    }

    fn upstream_of(&self, wanted: &BTreeSet<&'a str>, given: &HashSet<&str>) -> Vec<usize> {
        let mut seen: HashSet<&str> = wanted.iter().copied().collect();
        let mut signals: Vec<&str> = wanted.iter().copied().collect();
        let mut found = BTreeSet::new();
        while let Some(signal) = signals.pop() {
            for producer in self
                .producers(signal)
                .filter(|&producer| found.insert(producer))
            {
                signals.extend(
                    self.inputs(producer)
                        .filter(|input| !given.contains(input) && seen.insert(input)),
                );
            }
        }
        found.into_iter().collect()
    }

    /// The members whose inputs can all be had, counting feedback, and which something given leads into.
    fn viable(
        &self,
        members: &[usize],
        given: impl Fn(&str) -> bool,
        banned: Option<&str>,
    ) -> HashSet<usize> {
        let given = |signal: &str| Some(signal) != banned && given(signal);
        let outputs = |c: usize| {
            self.components[c]
                .outputs
                .iter()
                .map(String::as_str)
                .filter(|s| Some(*s) != banned)
        };
        let mut consumers: HashMap<&str, Vec<usize>> = HashMap::new();
        let mut supply: HashMap<&str, usize> = HashMap::new();
        for &member in members {
            for s in self.inputs(member).filter(|s| !given(s)) {
                consumers.entry(s).or_default().push(member);
            }
            for signal in outputs(member) {
                *supply.entry(signal).or_default() += 1;
            }
        }
        let mut alive: HashSet<usize> = members.iter().copied().collect();
        let mut doomed: Vec<usize> = consumers
            .iter()
            .filter(|(s, _)| !supply.contains_key(*s))
            .flat_map(|(_, c)| c.iter().copied())
            .collect();
        loop {
            while let Some(member) = doomed.pop() {
                for signal in
                    outputs(member).take(if alive.remove(&member) { usize::MAX } else { 0 })
                {
                    let left = supply
                        .entry(signal)
                        .and_modify(|left| *left -= 1)
                        .or_default();
                    doomed.extend(
                        consumers
                            .get(signal)
                            .into_iter()
                            .flatten()
                            .filter(|_| *left == 0),
                    );
                }
            }
            let is_entry =
                |&c: &usize| self.components[c].inputs.is_empty() || self.inputs(c).any(given);
            let mut next: Vec<usize> = alive.iter().copied().filter(is_entry).collect();
            let mut reached: HashSet<usize> = next.iter().copied().collect();
            while let Some(member) = next.pop() {
                let fed = outputs(member)
                    .filter_map(|signal| consumers.get(signal))
                    .flatten()
                    .copied();
                next.extend(
                    fed.filter(|consumer| alive.contains(consumer) && reached.insert(*consumer)),
                );
            }
            doomed.extend(alive.difference(&reached));
            if doomed.is_empty() {
                return alive;
            }
        }
    }

    /// Walks back from a signal that cannot be had to the nearest one that nobody produces.
    fn explain(&self, missing: &'a str, given: &HashSet<&str>, viable: &HashSet<usize>) -> NoChain {
        let lacking = |signal: &str| {
            !given.contains(signal) && !self.producers(signal).any(|p| viable.contains(&p))
        };
        let mut queue = std::collections::VecDeque::from([(missing, None)]);
        let mut seen = HashSet::from([missing]);
        while let Some((signal, needed_by)) = queue.pop_front() {
            if self.producers(signal).next().is_none() {
                return NoChain::Unproduced {
                    signal: signal.into(),
                    needed_by,
                };
            }
            for producer in self.producers(signal) {
                let inputs = self
                    .inputs(producer)
                    .filter(|input| lacking(input) && seen.insert(input));
                queue.extend(inputs.map(|input| (input, Some(producer))));
            }
        }
        NoChain::Unfed {
            signal: missing.into(),
        }
    }
}

/// Picks a producer for each signal, among components known to be viable.
struct Search<'w, 'a> {
    wiring: &'w Wiring<'a>,
    given: HashSet<&'a str>,
    wanted: BTreeSet<&'a str>,
    via: &'w [String],
    loops: Vec<Vec<usize>>,
    /// The loop of every viable component; most are alone in theirs.
    loop_of: HashMap<usize, usize>,
}

impl<'w, 'a> Search<'w, 'a> {
    fn new(
        wiring: &'w Wiring<'a>,
        given: HashSet<&'a str>,
        wanted: BTreeSet<&'a str>,
        viable: HashSet<usize>,
        via: &'w [String],
    ) -> Self {
        let members: Vec<usize> = viable.into_iter().collect();
        let position: HashMap<usize, usize> = members
            .iter()
            .enumerate()
            .map(|(at, &member)| (member, at))
            .collect();
        let edges = members.iter().enumerate().flat_map(|(at, &member)| {
            let feeders = wiring
                .inputs(member)
                .filter(|s| !given.contains(s))
                .flat_map(|s| wiring.producers(s));
            feeders
                .filter_map(|feeder| position.get(&feeder))
                .map(move |&from| (from, at))
        });
        let loops: Vec<Vec<usize>> = loops(members.len(), edges)
            .into_iter()
            .map(|group| group.into_iter().map(|at| members[at]).collect())
            .collect();
        let loop_of = loops
            .iter()
            .enumerate()
            .flat_map(|(at, group)| group.iter().map(move |&c| (c, at)))
            .collect();
        Self {
            wiring,
            given,
            wanted,
            via,
            loops,
            loop_of,
        }
    }

    /// A producer that needs the signal it produces only passes it round again.
    fn is_origin(&self, producer: usize, signal: &str) -> bool {
        let home = self.loop_of.get(&producer);
        let outside = |s: &str| {
            self.given.contains(s)
                || self
                    .wiring
                    .producers(s)
                    .any(|p| self.loop_of.get(&p).is_some_and(|l| Some(l) != home))
        };
        home.is_some_and(|&home| {
            self.wiring
                .viable(&self.loops[home], outside, Some(signal))
                .contains(&producer)
        })
    }

    fn candidates(&self, signal: &str, favourite: Option<usize>) -> Vec<usize> {
        let mut candidates: Vec<usize> = self
            .wiring
            .producers(signal)
            .filter(|p| self.loop_of.contains_key(p))
            .collect();
        let mut narrow = |keep: &dyn Fn(usize) -> bool| {
            if candidates.len() > 1 && candidates.iter().any(|&c| keep(c)) {
                candidates.retain(|&c| keep(c));
            }
        };
        narrow(&|c| self.is_origin(c, signal));
        narrow(&|c| self.via.iter().any(|name| name == self.wiring.name(c)));
        narrow(&|c| Some(c) == favourite);
        candidates
    }

    /// A chain, and the first open choice that was made for it.
    fn choose(&self, favourite: Option<usize>) -> (Chain, Option<(&'a str, usize, usize)>) {
        let mut sources: HashMap<&str, Vec<usize>> = HashMap::new();
        let mut chosen = BTreeSet::new();
        let mut signals: Vec<&str> = self.wanted.iter().copied().collect();
        let mut postponed = BTreeSet::new();
        let mut first_choice = None;
        loop {
            let producer = if let Some(signal) = signals.pop() {
                if sources.contains_key(signal) {
                    continue;
                }
                match sources
                    .entry(signal)
                    .or_insert(self.candidates(signal, favourite))[..]
                {
                    [only] => only,
                    _ => {
                        postponed.insert(signal);
                        continue;
                    }
                }
            } else if let Some(signal) = postponed.pop_first() {
                // A producer that the chain needs anyway settles the matter.
                match &sources[signal][..] {
                    all @ &[first, second, ..]
                        if !all.iter().any(|candidate| chosen.contains(candidate)) =>
                    {
                        first_choice.get_or_insert((signal, first, second));
                        first
                    }
                    _ => continue,
                }
            } else {
                break;
            };
            if chosen.insert(producer) {
                signals.extend(
                    self.wiring
                        .inputs(producer)
                        .filter(|input| !self.given.contains(input)),
                );
            }
        }
        let feeders = |component: usize| {
            let all = self
                .wiring
                .inputs(component)
                .filter_map(|input| sources.get(input))
                .flatten()
                .copied();
            all.filter(|feeder| chosen.contains(feeder))
                .collect::<BTreeSet<_>>()
                .into_iter()
                .collect()
        };
        (
            chosen
                .iter()
                .map(|&component| (component, feeders(component)))
                .collect(),
            first_choice,
        )
    }
}
