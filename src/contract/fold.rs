//! Folds parallel branches and feedback loops of a chain into single components, leaving a series.

use super::decompose::{Chain, loops};
use petgraph::unionfind::UnionFind;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

/// Beyond this, branches within branches are treated as one mesh.
const MAX_DEPTH: usize = 32;

#[derive(Debug, Clone, PartialEq)]
pub enum Shape {
    Component(usize),
    Series(Vec<Shape>),
    Parallel(Vec<Shape>),
    /// Branches that cross, in flow order, each with the positions of those that feed it.
    Mesh(Vec<Shape>, Vec<Vec<usize>>),
}

/// The chain with each loop drawn together into one node. Nodes are numbered in flow order.
struct Condensed {
    shapes: Vec<Shape>,
    before: Vec<Vec<usize>>,
    after: Vec<Vec<usize>>,
}

/// The steps of the chain, one after the other.
pub fn fold<'a>(chain: &Chain, name: impl Fn(usize) -> &'a str) -> Vec<Shape> {
    let flow = Condensed::of(chain, name);
    match flow.fold((0..flow.shapes.len()).collect(), 0) {
        Shape::Series(steps) if flow.shapes.len() != 1 => steps,
        single => vec![single],
    }
}

/// The components in flow order, for properties that add up wherever they are.
pub fn in_order<'a>(chain: &Chain, name: impl Fn(usize) -> &'a str) -> Vec<Shape> {
    let unfold = |shape| {
        if let Shape::Series(members) = shape {
            members
        } else {
            vec![shape]
        }
    };
    Condensed::of(chain, name)
        .shapes
        .into_iter()
        .flat_map(unfold)
        .collect()
}

impl Condensed {
    fn of<'a>(chain: &Chain, name: impl Fn(usize) -> &'a str) -> Self {
        let mut members: Vec<usize> = chain.keys().copied().collect();
        members.sort_by_key(|&member| name(member));
        let rank: HashMap<usize, usize> = members
            .iter()
            .enumerate()
            .map(|(at, &member)| (member, at))
            .collect();
        let edges: BTreeSet<(usize, usize)> = chain
            .iter()
            .flat_map(|(to, feeders)| feeders.iter().map(|from| (rank[from], rank[to])))
            .collect();
        let mut groups = loops(members.len(), edges.iter().copied());
        for group in &mut groups {
            group.sort_unstable();
        }
        groups.sort_unstable();
        let mut group_of = vec![0; members.len()];
        for (at, group) in groups.iter().enumerate() {
            for &member in group {
                group_of[member] = at;
            }
        }
        let links: BTreeSet<(usize, usize)> = edges
            .iter()
            .map(|&(from, to)| (group_of[from], group_of[to]))
            .filter(|(from, to)| from != to)
            .collect();

        let order = flow_order(groups.len(), &links);
        let mut position = vec![0; order.len()];
        for (at, &group) in order.iter().enumerate() {
            position[group] = at;
        }
        let (mut before, mut after) =
            (vec![Vec::new(); order.len()], vec![Vec::new(); order.len()]);
        for &(from, to) in &links {
            before[position[to]].push(position[from]);
            after[position[from]].push(position[to]);
        }
        let shape = |&group: &usize| match groups[group][..] {
            [single] => Shape::Component(members[single]),
            ref all => {
                // One pass round the loop, from where the flow enters it.
                let feeders = |member: usize| &chain[&members[member]];
                let from_outside = |&&m: &&usize| {
                    feeders(m)
                        .iter()
                        .any(|feeder| group_of[rank[feeder]] != group)
                };
                let entry = *all.iter().find(from_outside).unwrap_or(&all[0]);
                let (mut queue, mut seen, mut pass) =
                    (VecDeque::from([entry]), BTreeSet::from([entry]), Vec::new());
                while let Some(member) = queue.pop_front() {
                    pass.push(Shape::Component(members[member]));
                    let next = edges.range((member, 0)..(member + 1, 0)).map(|&(_, to)| to);
                    queue.extend(next.filter(|&to| group_of[to] == group && seen.insert(to)));
                }
                Shape::Series(pass)
            }
        };
        Self {
            shapes: order.iter().map(shape).collect(),
            before,
            after,
        }
    }

    /// `nodes` is sorted.
    fn fold(&self, nodes: Vec<usize>, depth: usize) -> Shape {
        if let [single] = nodes[..] {
            return self.shapes[single].clone();
        }
        let deeper = |parts: Vec<Vec<usize>>| {
            parts
                .into_iter()
                .map(|part| self.fold(part, depth + 1))
                .collect()
        };
        if depth < MAX_DEPTH {
            let steps = self.steps(&nodes);
            if steps.len() != 1 {
                return Shape::Series(deeper(steps));
            }
            let branches = self.branches(&nodes);
            if branches.len() > 1 {
                return Shape::Parallel(deeper(branches));
            }
        }
        let feeders = |&node: &usize| {
            self.before[node]
                .iter()
                .filter_map(|from| nodes.binary_search(from).ok())
                .collect()
        };
        Shape::Mesh(
            nodes
                .iter()
                .map(|&node| self.shapes[node].clone())
                .collect(),
            nodes.iter().map(feeders).collect(),
        )
    }

    /// Cuts wherever every loose end on the left feeds every beginning on the right.
    fn steps(&self, nodes: &[usize]) -> Vec<Vec<usize>> {
        let inside = |node: &&usize| nodes.binary_search(node).is_ok();
        let mut waiting: HashMap<usize, usize> = nodes
            .iter()
            .map(|&node| (node, self.before[node].iter().filter(inside).count()))
            .collect();
        let mut beginnings: BTreeSet<usize> = nodes
            .iter()
            .copied()
            .filter(|node| waiting[node] == 0)
            .collect();
        let (mut ends, mut steps, mut step) = (BTreeSet::new(), Vec::new(), Vec::new());
        for &node in nodes {
            step.push(node);
            beginnings.remove(&node);
            for from in &self.before[node] {
                ends.remove(from);
            }
            ends.insert(node);
            for next in self.after[node].iter().filter(inside) {
                if *waiting
                    .entry(*next)
                    .and_modify(|left| *left -= 1)
                    .or_default()
                    == 0
                {
                    beginnings.insert(*next);
                }
            }
            let feeds_all = |end: &usize| {
                self.after[*end]
                    .iter()
                    .filter(|n| beginnings.contains(n))
                    .count()
                    == beginnings.len()
            };
            if ends.iter().rev().all(feeds_all) {
                steps.push(std::mem::take(&mut step));
            }
        }
        steps
    }

    fn branches(&self, nodes: &[usize]) -> Vec<Vec<usize>> {
        let mut sets = UnionFind::new(nodes.len());
        for (at, &node) in nodes.iter().enumerate() {
            for from in self.before[node]
                .iter()
                .filter_map(|from| nodes.binary_search(from).ok())
            {
                sets.union(from, at);
            }
        }
        let mut branches: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (at, &node) in nodes.iter().enumerate() {
            branches.entry(sets.find_mut(at)).or_default().push(node);
        }
        let mut branches: Vec<_> = branches.into_values().collect();
        branches.sort_unstable();
        branches
    }
}

/// A topological order that takes the lowest number whenever there is a choice.
fn flow_order(count: usize, links: &BTreeSet<(usize, usize)>) -> Vec<usize> {
    let mut waiting = vec![0_usize; count];
    for &(_, to) in links.iter() {
        waiting[to] += 1;
    }
    let mut ready: BTreeSet<usize> = (0..count).filter(|&node| waiting[node] == 0).collect();
    let mut order = Vec::with_capacity(count);
    while let Some(node) = ready.pop_first() {
        order.push(node);
        for &(_, to) in links.range((node, 0)..(node + 1, 0)) {
            waiting[to] -= 1;
            if waiting[to] == 0 {
                ready.insert(to);
            }
        }
    }
    order
}
