//! Recognises what earlier pushes have put into a project, in either format.

use crate::iec61499::library::TypeFile;
use crate::iec61499::project::Project;
use crate::iec61499::typefile::SUB_SUFFIX;
use crate::iec61499::value::Value;
use crate::input::xml::Element;
use crate::observer::format1::Record;
use crate::observer::station::Names;
use std::collections::BTreeSet;
use std::path::PathBuf;

/// Between an instance's name and a port's, in the name of an output that leads a pin to it.
pub const OUTPUT_INFIX: &str = "_TAP_";

pub struct Earlier {
    owner: u32,
    pub files: BTreeSet<PathBuf>,
    /// Of the instances.
    names: BTreeSet<String>,
}

/// The record in the type or an instance of an observer of format 1.
fn record_in(element: &Element) -> Option<Record> {
    let inputs = element
        .children
        .iter()
        .flat_map(|list| list.all("InputVars"))
        .flat_map(|list| &list.children);
    let record = element
        .all("Parameter")
        .chain(inputs)
        .find(|pin| pin.name() == "RECORD_TEXT")?;
    let key = if record.tag == "Parameter" {
        "Value"
    } else {
        "InitialValue"
    };
    match Value::parse(record.get(key))? {
        Value::Text(_, text) => Record::parse(&text),
        _ => None,
    }
}

fn stem(file: &TypeFile) -> String {
    file.path
        .file_stem()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

fn is_observer_type(file: &TypeFile) -> bool {
    stem(file).starts_with("FC_")
}

/// Of whichever plant.
pub fn has_any_observer(project: &Project) -> bool {
    project.library.all().any(is_observer_type)
}

impl Earlier {
    pub fn of(project: &Project, owner: u32) -> Self {
        let instance = Names {
            owner,
            resource: String::new(),
        }
        .instance();
        let candidates: Vec<&TypeFile> = project
            .library
            .all()
            .filter(|file| is_observer_type(file))
            .collect();
        let mut types = BTreeSet::new();
        let mut names = BTreeSet::from([instance.clone()]);
        for (file, root) in candidates
            .iter()
            .filter_map(|file| Some((file, file.root()?)))
        {
            if let Some(record) = record_in(root).filter(|record| record.owner == owner) {
                types.insert(stem(file));
                names.insert(record.name);
            } else if root.name().starts_with(&format!("{instance}_")) {
                // A reporter's type names its observers' types.
                types.insert(stem(file));
                for observer in root
                    .all("SubAppNetwork")
                    .flat_map(|network| network.all("SubApp"))
                {
                    let sub = observer.get("Type");
                    types.extend([sub, sub.trim_end_matches(SUB_SUFFIX)].map(String::from));
                }
            }
        }
        let ours = candidates.iter().filter(|file| types.contains(&stem(file)));
        let files: BTreeSet<PathBuf> = ours.map(|file| file.path.clone()).collect();
        let mut holders = vec![&project.system];
        while let Some(holder) = holders.pop() {
            if holder.tag == "SubApp"
                && record_in(holder).is_some_and(|record| record.owner == owner)
            {
                names.insert(holder.name().into());
            }
            holders.extend(&holder.children);
        }
        Self {
            owner,
            files,
            names,
        }
    }

    fn is_our_name(&self, text: &str) -> bool {
        text.split('.').any(|part| {
            let mut before_infix = part.match_indices(OUTPUT_INFIX).map(|(at, _)| &part[..at]);
            self.names.contains(part) || before_infix.any(|name| self.names.contains(name))
        })
    }

    pub fn has(&self, element: &Element) -> bool {
        match element.tag.as_str() {
            "Resource" => Names::is_own_resource(self.owner, element.name()),
            "SubApp" | "SubAppEvent" | "VarDeclaration" => self.is_our_name(element.name()),
            "Connection" | "Mapping" => ["Source", "Destination", "From"]
                .iter()
                .any(|end| self.is_our_name(element.get(end))),
            _ => false,
        }
    }
}
