//! Drafts a plant file from what an engineer already has, marking what only they can know.

mod automationml;
mod blocks;

use super::toml_text::{self, comment, key, quoted};
use super::tree::TODO;
pub use automationml::from_automationml;
pub use blocks::from_events;
use std::collections::{HashMap, HashSet};
use std::fmt::Write;

/// Two drafts would otherwise both be `plant`, and replace each other's observers.
pub const NAME_HINT: &str =
    "# name = \"line_1\"   # each plant file that shares a device or a project needs its own\n";

#[derive(Debug, Default)]
struct Candidate {
    name: String,
    remark: String,
    inputs: Vec<String>,
    outputs: Vec<String>,
    /// Device and resource, start and finish: each `None` if it is not known.
    place: [Option<String>; 4],
}

#[derive(Debug, Default)]
struct Draft {
    devices: Vec<(String, Option<String>)>,
    /// In the order in which events reach them.
    components: Vec<Candidate>,
}

/// An empty list is left to fill in.
fn list(items: &[String]) -> String {
    match items.is_empty() {
        true => toml_text::list(&[TODO]),
        false => toml_text::list(items),
    }
}

impl Draft {
    /// The inputs and outputs of the longest run of components that each need only the one before.
    fn longest_chain(&self) -> (Vec<String>, Vec<String>) {
        let mut reached: HashMap<&str, (usize, &Candidate)> = HashMap::new();
        let mut best = (0, Vec::new(), Vec::new());
        for component in self
            .components
            .iter()
            .filter(|component| !component.inputs.is_empty())
        {
            let before = if let [only] = &component.inputs[..] {
                reached.get(only.as_str()).copied()
            } else {
                None
            };
            let (length, first) =
                before.map_or((1, component), |(length, first)| (length + 1, first));
            for output in &component.outputs {
                reached.insert(output, (length, first));
            }
            if let Some(output) = component
                .outputs
                .iter()
                .find(|output| length > best.0 && !first.inputs.contains(output))
            {
                best = (length, first.inputs.clone(), vec![output.clone()]);
            }
        }
        (best.1, best.2)
    }

    fn write(mut self, origin: &str) -> String {
        if self.components.is_empty() {
            self.components.push(Candidate {
                name: "stage".into(),
                remark: "No block here is started by an event; describe one by hand.".into(),
                ..Candidate::default()
            });
        }
        if self.devices.is_empty() {
            self.devices.push(("device".into(), None));
        }
        let or_open = |known: &Option<String>| quoted(known.as_deref().unwrap_or(TODO));
        let open = quoted(TODO);
        let mut text = format!("# A draft from {}.\n", comment(origin));
        text.push_str("# With --from and --to, `init` keeps only the path between two pins.\n");
        text.push_str("# `forte-contracts plan` lists what is left to fill in; `learn --write` measures mean and std_dev.\nformat = 2\n");
        text.push_str(NAME_HINT);
        let mut addresses = HashSet::new();
        for (name, address) in &self.devices {
            // Two devices cannot both be at the project's default address.
            let address = address
                .clone()
                .filter(|address| addresses.insert(address.clone()));
            let _ = writeln!(
                text,
                "\n[devices.{}]\naddress = {}   # host:port of the management interface",
                key(name),
                or_open(&address)
            );
        }
        for Candidate {
            name,
            remark,
            inputs,
            outputs,
            place,
        } in &self.components
        {
            let ([device, resource, start, finish], name) =
                (place.each_ref().map(or_open), key(name));
            let _ = writeln!(
                text,
                "\n# {}\n[components.{name}]\ninputs = {}\noutputs = {}",
                comment(remark),
                list(inputs),
                list(outputs)
            );
            let _ = writeln!(
                text,
                "device = {device}\nresource = {resource}\n\n[components.{name}.properties.latency]"
            );
            let _ = writeln!(
                text,
                "mean = {open}\nstd_dev = {open}\nstart = {start}\nfinish = {finish}"
            );
        }
        let (inputs, outputs) = self.longest_chain();
        let _ = writeln!(
            text,
            "\n# The inputs and outputs span the longest chain that was found.\n[contracts.end_to_end]\nproperty = \"latency\""
        );
        let _ = writeln!(
            text,
            "inputs = {}\noutputs = {}\nlimit = {open}   # for instance \"250 ms\"\ntheta = 0.01",
            list(&inputs),
            list(&outputs)
        );
        text
    }
}
