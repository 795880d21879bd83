//! From a limit to a threshold for each component, with no device and no file.
//!
//! ```
//! use forte_contracts::planning::Chain;
//! use std::time::Duration;
//!
//! let ms = Duration::from_millis;
//! let contract = Chain::within(ms(200))
//!     .component("Inspect", ms(120), ms(8))
//!     .component("Eject", ms(40), ms(3))
//!     .plan()?;
//! assert!(contract.components[0].threshold + contract.components[1].threshold <= 200.0);
//! # Ok::<(), forte_contracts::Error>(())
//! ```

use super::summary::{ContractSummary, PlanSummary};
use crate::error::{Error, Result};
use crate::plant::model;
use crate::plant::plan::Plan;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use toml_edit::{DocumentMut, InlineTable, Item, value};

/// A plant file that has been read, and the thresholds of its contracts.
#[derive(Debug, Clone)]
pub struct Plant(pub(super) Arc<Plan>);

impl Plant {
    /// Reads a plant file in TOML or AutomationML.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self(Arc::new(Plan::load(path.as_ref())?)))
    }

    /// Takes the text of a plant file, as if it were `plant.toml` in the working directory.
    pub fn from_toml(text: &str) -> Result<Self> {
        let plant = model::Plant::from_toml("plant.toml", text)?;
        Ok(Self(Arc::new(Plan::of(plant)?)))
    }

    /// What `forte-contracts plan` prints.
    pub fn thresholds(&self) -> PlanSummary {
        PlanSummary::of(&self.0)
    }
}

/// Components in a row that share one time limit. Branches, modes and other properties take a [`Plant`].
#[derive(Debug, Clone)]
#[must_use]
pub struct Chain {
    limit: Duration,
    reserve: Duration,
    false_alarm_rate: Option<f64>,
    components: Vec<Component>,
}

#[derive(Debug, Clone)]
struct Component {
    name: String,
    mean: Duration,
    std_dev: Duration,
}

fn time(time: Duration) -> toml_edit::Value {
    format!("{} ms", time.as_nanos() as f64 / 1e6).into()
}

fn between(first: usize, last: usize) -> InlineTable {
    InlineTable::from_iter([
        ("inputs", format!("s{first}")),
        ("outputs", format!("s{last}")),
    ])
}

impl Chain {
    /// An empty chain with this limit.
    pub fn within(limit: Duration) -> Self {
        Self {
            limit,
            reserve: Duration::ZERO,
            false_alarm_rate: None,
            components: Vec::new(),
        }
    }

    /// Keeps this much of the limit from being shared out.
    pub fn reserve(mut self, reserve: Duration) -> Self {
        self.reserve = reserve;
        self
    }

    /// The share of healthy items that may pass each component's threshold, such as 0.01, if the limit has room.
    pub fn false_alarm_rate(mut self, rate: f64) -> Self {
        self.false_alarm_rate = Some(rate);
        self
    }

    /// Adds a component at the end.
    pub fn component(mut self, name: impl Into<String>, mean: Duration, std_dev: Duration) -> Self {
        self.components.push(Component {
            name: name.into(),
            mean,
            std_dev,
        });
        self
    }

    /// Fails as [`Infeasible`](crate::ErrorKind::Infeasible) only if the limit is far below the components'
    /// means. A limit that is merely too tight shows as a high false alarm rate.
    pub fn plan(&self) -> Result<ContractSummary> {
        let plant = Plant::from_toml(&self.to_toml()?).map_err(Error::without_place)?;
        let contract = plant.thresholds().contracts.pop();
        contract.ok_or_else(|| Error::system("the chain has given no contract"))
    }

    /// Going through the plant file's reader gives a chain the same checks.
    fn to_toml(&self) -> Result<String> {
        let mut components = toml_edit::Table::new();
        for (at, component) in self.components.iter().enumerate() {
            let latency = [
                ("mean", time(component.mean)),
                ("std_dev", time(component.std_dev)),
            ];
            let properties = InlineTable::from_iter([("latency", InlineTable::from_iter(latency))]);
            let mut table = between(at, at + 1);
            table.insert("properties", properties.into());
            if components.insert(&component.name, value(table)).is_some() {
                return Err(Error::input(format!(
                    "the chain has two components `{}`",
                    component.name
                )));
            }
        }
        if components.is_empty() {
            return Err(Error::input("the chain has no component"));
        }
        let mut contract = between(0, self.components.len());
        contract.insert("limit", time(self.limit));
        contract.insert("reserve", time(self.reserve));
        if let Some(rate) = self.false_alarm_rate {
            contract.insert("false_alarm_rate", rate.into());
        }
        let mut file = DocumentMut::new();
        file.insert("format", value(2));
        file.insert(
            "contracts",
            value(InlineTable::from_iter([("chain", contract)])),
        );
        file.insert("components", Item::Table(components));
        Ok(file.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;

    const fn ms(milliseconds: u64) -> Duration {
        Duration::from_millis(milliseconds)
    }

    #[test]
    fn a_chain_with_room_gets_the_rate_that_it_asks_for_under_any_name() {
        let name = "Belt \"1\"]";
        let chain = Chain::within(ms(500)).false_alarm_rate(0.01);
        let contract = chain.component(name, ms(100), ms(10)).plan().unwrap();
        let belt = &contract.components[0];
        assert!(
            belt.name == name && (belt.threshold - 123.26).abs() < 0.05,
            "{belt:?}"
        );
    }

    #[test]
    fn a_chain_that_cannot_be_planned_says_which_kind_of_wrong_it_is() {
        let chain = Chain::within(ms(50)).component("A", ms(100), ms(1));
        let kind = |chain: &Chain| chain.plan().unwrap_err().kind();
        assert_eq!(kind(&chain), ErrorKind::Infeasible);
        assert_eq!(
            kind(&chain.clone().false_alarm_rate(f64::NAN)),
            ErrorKind::BadInput
        );
        assert_eq!(
            kind(&chain.component("A", ms(1), ms(1))),
            ErrorKind::BadInput
        );
        assert_eq!(kind(&Chain::within(ms(50))), ErrorKind::BadInput);
    }
}
