//! Gives a project the standard types that the observers need, and takes back what none needs any more.
//!
//! One missing type fails the IDE's whole deployment, the application's too. So what the user has
//! come to rely on since it was supplied stays.

use super::editor::Editor;
use super::usage::{Usage, as_supplied, is_own};
use super::{FileChange, manifest};
use crate::error::{Error, Result, some_of};
use crate::iec61499::declaration;
use crate::iec61499::library::{TypeFile, files_below};
use crate::iec61499::names::short_type;
use crate::iec61499::project::Project;
use crate::iec61499::standard::{Dialect, Interface, moved_type};
use std::collections::BTreeSet;

const FOR_OBSERVERS: &str = "Supplied for timing observers";
/// Taking such a type back leaves the project as it was.
const MISSING_BEFORE: &str = "Supplied for timing observers; the project used it without having it";

pub fn complete(mut editor: Editor<'_>) -> Result<Vec<FileChange>> {
    let (project, usage) = (editor.project, Usage::of(&editor));
    take_back(&mut editor, &usage);
    let mut packages = BTreeSet::new();
    for name in editor.needed_types() {
        let Some(pins) = Interface::of(&name) else {
            continue;
        };
        let is_from_a_library = project.dialect == Dialect::V3 && !declaration::is_too_wide(&pins);
        match own_copy(&editor, &name, &pins) {
            Some(file) => check_pins(file, &name, &pins)?,
            None if is_from_a_library => _ = packages.insert(pins.package),
            None => {
                let description = match usage.is_the_users(|used| is_same_type(used, &name)) {
                    true => MISSING_BEFORE,
                    false => FOR_OBSERVERS,
                };
                let text = declaration::of(&name, &pins, project.dialect, description);
                editor.add_type(&format!("{name}.fbt"), text)?;
            }
        }
    }
    if project.dialect == Dialect::V3 {
        manifest::require(&mut editor, &packages, &usage)?;
    } else if editor.adds_observers() {
        require_resource_type(project)?;
    }
    editor.finish()
}

fn is_same_type(used: &str, name: &str) -> bool {
    short_type(used).eq_ignore_ascii_case(name)
}

/// Whether the project has got a type of that name from elsewhere, which ours would hide.
fn has_namesake(project: &Project, name: &str) -> bool {
    let mut files = project.library.named(name, &["fbt"]);
    files.any(|file| is_own(project, file) && as_supplied(file).is_none())
}

fn take_back(editor: &mut Editor<'_>, usage: &Usage) {
    for file in editor.project.library.all() {
        let Some(root) = as_supplied(file).filter(|_| is_own(editor.project, file)) else {
            continue;
        };
        let is_it = |used: &str| is_same_type(used, root.name());
        let was_missing = root
            .all("Identification")
            .any(|each| each.get("Description") == MISSING_BEFORE);
        let is_needed =
            usage.is_other_observers(is_it) || (usage.is_the_users(is_it) && !was_missing);
        if !is_needed || has_namesake(editor.project, root.name()) {
            editor.remove_file(file.path.clone());
        }
    }
}

/// The file that the IDE will take for a standard type, if that is in the project itself.
fn own_copy<'a>(editor: &Editor<'a>, name: &str, pins: &Interface) -> Option<&'a TypeFile> {
    let project = editor.project;
    // The 3.x IDE has one F_MOVE for every type.
    let is_move = project.dialect == Dialect::V3 && moved_type(name).is_some();
    let mut files = project
        .library
        .named(if is_move { "F_MOVE" } else { name }, &["fbt"]);
    files.find(|file| {
        let is_in_package = project.dialect == Dialect::V2 || file.package() == pins.package;
        is_in_package && is_own(project, file) && !editor.replaces(&file.path)
    })
}

fn check_pins(file: &TypeFile, name: &str, pins: &Interface) -> Result<()> {
    let lists = file.root().and_then(|root| root.child("InterfaceList"));
    let mut declared = BTreeSet::new();
    for list in lists.iter().flat_map(|lists| &lists.children) {
        declared.extend(list.children.iter().map(|pin| pin.name()));
    }
    let mut missing = [&pins.event_inputs[..], &pins.event_outputs[..]].concat();
    missing.extend(
        pins.inputs
            .iter()
            .chain(&pins.outputs)
            .map(|(pin, _)| pin.as_str()),
    );
    missing.retain(|pin| !declared.contains(pin));
    if missing.is_empty() {
        return Ok(());
    }
    let message = format!(
        "the observers need FORTE's `{name}`, and the project's type of that name lacks {}",
        some_of(&missing)
    );
    Err(Error::input(message)
        .at(file.path.display().to_string())
        .help("replace it with the one from the IDE's library, or rename it"))
}

/// For the observers' own resources.
fn require_resource_type(project: &Project) -> Result<()> {
    let mut resources = project
        .system
        .all("Device")
        .flat_map(|device| device.all("Resource"));
    if resources.any(|resource| resource.get("Type") == "EMB_RES") {
        return Ok(());
    }
    let files = files_below(&project.folder, &["res"])?;
    if files.iter().any(|path| path.ends_with("EMB_RES.res")) {
        return Ok(());
    }
    Err(
        Error::input("the observers need the resource type `EMB_RES`, which the project lacks")
            .at(project.folder.display().to_string())
            .help("copy EMB_RES.res and E_RESTART.fbt into it from the IDE's library"),
    )
}
