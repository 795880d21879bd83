//! Which types and libraries a project goes on using, whatever becomes of this plant's observers.

use super::FOLDER;
use super::editor::Editor;
use crate::iec61499::library::TypeFile;
use crate::iec61499::project::Project;
use crate::iec61499::typefile::AUTHOR;
use crate::input::xml::Element;
use std::collections::HashSet;

/// Names of types, imports and attributes as the files spell them, in lower case.
#[derive(Default)]
pub struct Usage {
    by_observers: HashSet<String>,
    by_the_user: HashSet<String>,
}

fn is_generated(root: &Element) -> bool {
    root.all("VersionInfo")
        .any(|info| info.get("Author") == AUTHOR)
}

fn is_an_observers(root: &Element) -> bool {
    is_generated(root) && root.name().starts_with("FC_")
}

/// Whether a file is the project's own, and not a linked library's.
pub fn is_own(project: &Project, file: &TypeFile) -> bool {
    let linked = ["..", "Standard Libraries", "External Libraries"];
    let path = file.path.strip_prefix(&project.folder);
    path.is_ok_and(|path| linked.iter().all(|folder| !path.starts_with(folder)))
}

/// The root of a standard block's interface that a push has supplied. One that has been moved is the user's.
pub fn as_supplied(file: &TypeFile) -> Option<&Element> {
    let is_in_place = file.path.parent()?.ends_with(FOLDER);
    let root = file.root()?;
    (is_in_place && is_generated(root) && !is_an_observers(root)).then_some(root)
}

fn collect(root: &Element, names: &mut HashSet<String>) {
    let mut due = vec![root];
    while let Some(element) = due.pop() {
        let key = match element.tag.as_str() {
            "Import" => "declaration",
            "Attribute" => "Name",
            _ => "Type",
        };
        names.insert(element.get(key).to_lowercase());
        // The observers' instances and resources say nothing of what the user needs.
        let children = element.children.iter();
        due.extend(children.filter(|child| !child.name().starts_with("FC_")));
    }
}

impl Usage {
    pub fn of(editor: &Editor<'_>) -> Self {
        let (project, mut usage) = (editor.project, Self::default());
        collect(&project.system, &mut usage.by_the_user);
        for file in project.library.all().filter(|file| is_own(project, file)) {
            if editor.replaces(&file.path) || as_supplied(file).is_some() {
                continue;
            }
            match file.root() {
                Some(root) if is_an_observers(root) => collect(root, &mut usage.by_observers),
                Some(root) => collect(root, &mut usage.by_the_user),
                None => {}
            }
        }
        usage
    }

    pub fn has_other_observers(&self) -> bool {
        !self.by_observers.is_empty()
    }

    /// `is_it` picks the names that stand for the type or the library in question.
    pub fn is_the_users(&self, is_it: impl Fn(&str) -> bool) -> bool {
        self.by_the_user.iter().any(|name| is_it(name))
    }

    pub fn is_other_observers(&self, is_it: impl Fn(&str) -> bool) -> bool {
        self.by_observers.iter().any(|name| is_it(name))
    }
}
