//! One level of a plant's components, and how a chain through it, or the lack of one, is put into words.

use super::model::{Component, Plant};
use crate::contract::decompose::{Chain, Interface, NoChain, Wiring};
use crate::contract::fold::{Shape, fold, in_order};
use crate::error::{Error, nearest};

/// The components among which a chain is looked for: those at the top, or the parts of one.
pub struct Level<'a> {
    pub components: Vec<usize>,
    pub wiring: Wiring<'a>,
}

impl<'a> Level<'a> {
    pub fn new(plant: &'a Plant, components: Vec<usize>) -> Self {
        let interface = |&index: &usize| {
            let Component {
                name,
                inputs,
                outputs,
                ..
            } = &plant.components[index];
            Interface {
                name,
                inputs,
                outputs,
            }
        };
        Self {
            wiring: Wiring::new(components.iter().map(interface).collect()),
            components,
        }
    }

    pub fn label(&self, shape: &Shape) -> String {
        let (parts, joint) = match shape {
            Shape::Component(component) => return self.wiring.name(*component).into(),
            Shape::Series(parts) => (parts, " + "),
            Shape::Parallel(parts) => (parts, " | "),
            Shape::Mesh(parts, _) => (parts, ", "),
        };
        let more = if parts.len() > 4 {
            format!("{joint}{} more", parts.len() - 4)
        } else {
            String::new()
        };
        format!(
            "({}{more})",
            parts
                .iter()
                .take(4)
                .map(|part| self.label(part))
                .collect::<Vec<_>>()
                .join(joint)
        )
    }

    pub fn explain(&self, whole: &str, why: NoChain) -> Error {
        match why {
            NoChain::Unproduced { signal, needed_by } => {
                let needer = needed_by.map_or(String::new(), |component| {
                    format!(", which `{}` needs", self.wiring.name(component))
                });
                let hint = nearest(&signal, self.wiring.signals())
                    .map_or(String::new(), |near| format!("; did you mean `{near}`?"));
                Error::input(format!(
                    "{whole} has no chain: no component produces `{signal}`{needer}"
                ))
                .help(format!(
                    "make it an output of a component or an input of {whole}{hint}"
                ))
            }
            NoChain::Unfed { signal } => Error::input(format!(
                "{whole} has no chain: `{signal}` comes only from a loop that no input leads into"
            )),
            NoChain::Ambiguous { signal, choices } => {
                let mut error = Error::input(format!(
                    "{whole} has more than one chain, because several components produce `{signal}`:"
                ));
                for (_, chain) in &choices {
                    let steps = self.steps(chain, true);
                    error = error.note(
                        steps
                            .iter()
                            .take(30)
                            .map(|step| self.label(step))
                            .collect::<Vec<_>>()
                            .join(" -> "),
                    );
                }
                let [first, second] = choices.map(|(producer, _)| self.wiring.name(producer));
                error.help(format!(
                    "choose with `via = [\"{first}\"]` or `via = [\"{second}\"]` in the contract"
                ))
            }
        }
    }

    pub fn steps(&self, chain: &Chain, is_latency: bool) -> Vec<Shape> {
        let name = |component| self.wiring.name(component);
        if is_latency {
            fold(chain, name)
        } else {
            in_order(chain, name)
        }
    }
}
