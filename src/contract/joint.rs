//! The distribution of each level's total, from whole items.
//!
//! Samples in one row of one file are of one item, so components that slow down together do so
//! here too. Only what was measured apart is taken to be independent.

use super::distribution::Distribution;
use super::hierarchy::Hierarchy;
use super::statistics::deviations_at;
use std::collections::BTreeMap;
use std::path::PathBuf;

/// The most totals that are kept, of all levels together, and the fewest for one.
const TOTALS: usize = 4_000_000;
const FEWEST: usize = 50;
/// How many items are made up where they were not measured whole.
const DRAWS: usize = 20_000;

/// One component's samples.
#[derive(Debug, Clone, PartialEq)]
pub struct Series {
    pub file: PathBuf,
    /// Each with its row, in rising order of rows.
    pub values: Vec<(u64, f64)>,
}

impl Series {
    pub fn scaled(&self, factor: f64) -> Self {
        Self {
            file: self.file.clone(),
            values: self
                .values
                .iter()
                .map(|(row, value)| (*row, value * factor))
                .collect(),
        }
    }

    pub fn numbers(&self) -> Vec<f64> {
        self.values.iter().map(|(_, value)| *value).collect()
    }

    fn in_row(&self, row: u64) -> Option<f64> {
        let at = self.values.binary_search_by_key(&row, |(row, _)| *row);
        at.ok().map(|at| self.values[at].1)
    }
}

/// Components that were measured together, by their positions among the leaves.
struct Group<'a> {
    members: Vec<(usize, &'a Series)>,
    rows: Vec<u64>,
}

impl<'a> Group<'a> {
    fn of(members: Vec<(usize, &'a Series)>, may_skip: bool) -> Self {
        let mut filled = BTreeMap::<u64, usize>::new();
        for (row, _) in members.iter().flat_map(|(_, series)| &series.values) {
            *filled.entry(*row).or_default() += 1;
        }
        filled.retain(|_, cells| may_skip || *cells == members.len());
        Self {
            members,
            rows: filled.into_keys().collect(),
        }
    }
}

fn groups<'a>(leaves: &[Option<&'a Series>], may_skip: bool) -> Vec<Group<'a>> {
    let mut by_file = BTreeMap::<_, Vec<_>>::new();
    for (position, series) in leaves.iter().enumerate() {
        if let Some(series) = series {
            by_file
                .entry(&series.file)
                .or_default()
                .push((position, *series));
        }
    }
    let mut groups = Vec::new();
    for members in by_file.into_values() {
        match Group::of(members, may_skip) {
            group if group.rows.len() > 1 => groups.push(group),
            group => groups.extend(
                group
                    .members
                    .into_iter()
                    .map(|one| Group::of(vec![one], false)),
            ),
        }
    }
    groups
}

/// Gives a distribution to each level that has none. `leaves` has the samples of those that have any.
///
/// `may_skip` says that items take different routes, so an empty cell is a component that was not passed.
pub fn add_levels(hierarchy: &mut Hierarchy, leaves: &[Option<&Series>], may_skip: bool) {
    let groups = groups(leaves, may_skip);
    let nodes: Vec<usize> = hierarchy.leaves().collect();
    let whole = groups
        .iter()
        .find(|group| group.members.len() == leaves.len());
    let most = (TOTALS / hierarchy.nodes.len()).max(FEWEST);
    let count = whole.map_or(DRAWS, |group| group.rows.len()).min(most);
    let (mut random, mut totals) = (
        fastrand::Rng::with_seed(0),
        vec![Vec::new(); hierarchy.nodes.len()],
    );
    let mut item = vec![0.0; leaves.len()];
    for number in 0..count {
        for (position, _) in leaves
            .iter()
            .enumerate()
            .filter(|(_, series)| series.is_none())
        {
            let statistics = hierarchy.nodes[nodes[position]].statistics;
            let z = deviations_at(random.f64().max(f64::EPSILON));
            item[position] = statistics.mean + z * statistics.std_dev;
        }
        for Group { members, rows } in &groups {
            let row = match whole {
                Some(_) => rows[number * rows.len() / count],
                None => rows[random.usize(..rows.len())],
            };
            for (position, series) in members {
                item[*position] = series.in_row(row).unwrap_or(0.0);
            }
        }
        for (node, value) in hierarchy
            .evaluate(item.iter().copied())
            .into_iter()
            .enumerate()
        {
            if !hierarchy.nodes[node].parts.is_empty() {
                totals[node].push(value);
            }
        }
    }
    for (node, totals) in hierarchy.nodes.iter_mut().zip(totals) {
        if node.distribution.is_none() {
            node.distribution = Distribution::of(totals).map(Into::into);
        }
    }
}
