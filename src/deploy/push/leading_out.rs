//! Leads a pin out of the subapplications that hide it.

use super::editor::{Editor, below};
use crate::error::{Error, Result};
use crate::iec61499::names::split;
use crate::iec61499::network::Carries;
use crate::iec61499::project::{Resource, networks, prefixes};
use crate::input::splice::{Step, step};
use crate::input::xml::Element;
use std::path::Path;

impl Editor<'_> {
    /// Makes a pin reachable from the level at which things are mapped, through new outputs of the
    /// subapplications that it lies in. Returns the source of a connection in the resource.
    pub fn lead_out(
        &mut self,
        pin: &str,
        new_output: &str,
        data_type: Option<&str>,
        resource: &Resource,
        in_resource: &[Step],
    ) -> Result<String> {
        let project = self.project;
        let carries = if data_type.is_some() {
            Carries::Data
        } else {
            Carries::Event
        };
        let mapped = prefixes(split(pin).0)
            .find_map(|(head, _)| resource.mapped.iter().find(|(local, _)| local == head));
        let local = mapped.map_or_else(|| pin.split('.').next().unwrap_or(pin), |(local, _)| local);
        let global: Vec<&str> = mapped
            .map(|(_, global)| global.split('.').collect())
            .unwrap_or_default();
        let mut network = in_resource.to_vec();
        let mut element = project
            .system
            .all("Device")
            .filter(|d| d.name() == resource.device)
            .flat_map(|d| d.all("Resource"))
            .find(|r| r.name() == resource.name);
        if let Some(name) = global.first() {
            element = project
                .system
                .all("Application")
                .find(|application| application.name() == *name);
            network = vec![
                step("Application", name),
                step(
                    element
                        .and_then(|e| networks(e).next())
                        .map_or("SubAppNetwork", |n| &n.tag),
                    "",
                ),
            ];
        }

        let inner: Vec<&str> = pin[local.len() + 1..].split('.').collect();
        let outer = if global.is_empty() {
            vec![local]
        } else {
            global[1..].to_vec()
        };
        let route = [&outer[..], &inner[..]].concat();
        let (mut file, mut root) = (project.source.path.as_path(), &project.system);
        // Every name but the block and its pin is a subapplication. Those from the mapped one down get the output.
        for (depth, name) in route[..route.len() - 2].iter().enumerate() {
            let lost = || {
                Error::input(format!(
                    "cannot find the subapplication `{name}` on the way to `{pin}`"
                ))
                .at(file.display().to_string())
            };
            let instance = element
                .and_then(|holder| {
                    networks(holder)
                        .next()?
                        .all("SubApp")
                        .find(|child| child.name() == *name)
                })
                .ok_or_else(lost)?;
            let mut body = below(&network, "SubApp", name);
            element = Some(instance);
            if networks(instance).next().is_none() {
                let found = project
                    .library
                    .find(instance.get("Type"), &["sub"], root)
                    .ok_or_else(lost)?;
                (root, body) = (found.root().ok_or_else(lost)?, Vec::new());
                (file, element) = (&found.path, Some(root));
            }
            network = below(
                &body,
                element
                    .and_then(|holder| networks(holder).next())
                    .map_or("SubAppNetwork", |inner| &inner.tag),
                "",
            );
            if depth + 1 >= outer.len() {
                self.add_output(file, &body, new_output, data_type)?;
                let output = if depth + 3 == route.len() {
                    route[depth + 2]
                } else {
                    new_output
                };
                self.connect(
                    file,
                    &network,
                    &format!("{}.{output}", route[depth + 1]),
                    new_output,
                    carries,
                )?;
            }
        }
        let output = if inner.len() == 1 {
            inner[0]
        } else {
            new_output
        };
        let copy = below(in_resource, "SubApp", local);
        if inner.len() > 1
            && self
                .system()?
                .find(&below(&copy, "SubAppInterfaceList", ""))
                .is_some()
        {
            self.add_output(&project.source.path, &copy, new_output, data_type)?;
        }
        Ok(format!("{local}.{output}"))
    }

    fn add_output(
        &mut self,
        file: &Path,
        body: &[Step],
        name: &str,
        data_type: Option<&str>,
    ) -> Result<()> {
        let (list, tag, of) = match data_type {
            None => ("SubAppEventOutputs", "SubAppEvent", "Event"),
            Some(of) => ("OutputVars", "VarDeclaration", of),
        };
        let output = Element::new(tag)
            .with("Name", name)
            .with("Type", of)
            .with("Comment", "For an observer");
        self.document(file)?.add(
            &below(&below(body, "SubAppInterfaceList", ""), list, ""),
            &output,
        )
    }
}
