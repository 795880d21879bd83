//! What 4diac IDE demands of a project, checked on the files alone and with no code of the product's.
//!
//! The rules of 2.x are those that its importer was seen to apply. Those of 3.x were read from its source.

use crate::files;
use roxmltree::{Document, Node};
use std::collections::{BTreeMap, HashMap, HashSet};

/// Structured Text's keywords, types and functions, and the words that the 3.x IDE adds.
const RESERVED: &str = "ABS ABSTRACT ACOS ACTION ADD ALGORITHM AND ANY ARRAY ASIN AT ATAN BOOL BY BYTE CASE CHAR CLASS CONCAT \
    CONFIGURATION CONSTANT CONTINUE COS D DATE DELETE DINT DIV DO DT DWORD ELSE ELSIF EN ENO EQ EXIT EXP EXPT EXTENDS FALSE \
    FINAL FIND FOR FROM FUNCTION GE GT IF IMPLEMENTS INSERT INT INTERFACE INTERNAL INTERVAL LD LDATE LDT LE LEFT LEN LIMIT LINT \
    LN LOG LREAL LT LTIME LTOD LWORD MAX METHOD MID MIN MOD MOVE MUL MUX NAMESPACE NE NOT NULL OF ON OR OVERLAP OVERRIDE \
    PRIORITY PRIVATE PROGRAM PROTECTED PUBLIC REAL REF REPEAT REPLACE RESOURCE RETAIN RETURN RIGHT ROL ROR SEL SHL SHR SIN \
    SINGLE SINT SQRT STEP STRING STRUCT SUB SUPER T TAN TASK THEN THIS TIME TO TOD TRANSITION TRUE TRUNC TYPE UDINT UINT ULINT \
    UNTIL USING USINT VAR WCHAR WHILE WITH WORD WSTRING XOR";

/// The children that an element may have. Any other aborts loading.
const CHILDREN: &[(&str, &str)] = &[
    (
        "FBType",
        "Identification VersionInfo CompilerInfo InterfaceList FBNetwork Attribute",
    ),
    (
        "SubAppType",
        "Identification VersionInfo CompilerInfo SubAppInterfaceList SubAppNetwork",
    ),
    (
        "InterfaceList",
        "EventInputs EventOutputs InputVars OutputVars",
    ),
    (
        "SubAppInterfaceList",
        "SubAppEventInputs SubAppEventOutputs InputVars OutputVars",
    ),
    ("EventInputs EventOutputs", "Event"),
    ("SubAppEventInputs SubAppEventOutputs", "SubAppEvent"),
    ("InputVars OutputVars", "VarDeclaration"),
    ("Event", "With"),
    (
        "FBNetwork SubAppNetwork",
        "FB SubApp EventConnections DataConnections",
    ),
    ("FB SubApp", "Attribute Parameter"),
    ("EventConnections DataConnections", "Connection"),
];

const LIBRARIES: [(&str, &str); 5] = [
    ("eclipse4diac::core::", "core"),
    ("iec61499::events::", "events"),
    ("iec61131::", "iec61131-3"),
    ("iec61499::net::", "net"),
    ("iec61499::system::", "system"),
];

#[derive(Debug, Clone)]
struct Pin {
    is_input: bool,
    /// `Event`, `ANY` or an elementary type.
    type_name: String,
}

type Pins = HashMap<String, Pin>;

/// Interfaces by the names of their types.
#[derive(Default)]
pub struct Types(HashMap<String, Pins>);

fn is_among(word: &str, words: &str) -> bool {
    words.split_whitespace().any(|each| each == word)
}

fn get<'a>(node: Node<'a, '_>, key: &str) -> &'a str {
    node.attribute(key).unwrap_or("")
}

fn elements<'a, 'b>(node: Node<'a, 'b>, tags: &'a str) -> impl Iterator<Item = Node<'a, 'b>> {
    let all = node.descendants();
    all.filter(move |each| is_among(each.tag_name().name(), tags))
}

fn texts(project: &str, endings: &[&str]) -> BTreeMap<String, String> {
    let mut all = files(project);
    all.retain(|name, _| endings.iter().any(|ending| name.ends_with(ending)));
    let text = |(name, bytes)| (name, String::from_utf8(bytes).unwrap());
    all.into_iter().map(text).collect()
}

fn interface(root: Node<'_, '_>) -> Pins {
    let mut pins = Pins::new();
    for node in elements(root, "Event SubAppEvent VarDeclaration") {
        let pin = Pin {
            is_input: node.parent().unwrap().tag_name().name().contains("Input"),
            type_name: get(node, "Type").into(),
        };
        pins.insert(get(node, "Name").into(), pin);
    }
    pins
}

impl Types {
    pub fn of(project: &str) -> Self {
        let mut types = Self::default();
        for text in texts(project, &[".fbt", ".sub"]).values() {
            let document = Document::parse(text).unwrap();
            let root = document.root_element();
            let package = elements(root, "CompilerInfo")
                .map(|info| format!("{}::", get(info, "packageName")));
            let name = package.collect::<String>() + get(root, "Name");
            types.0.insert(name, interface(root));
        }
        types
    }
}

struct Checker<'a> {
    own: Types,
    /// What the libraries of 3.x hold, under the short names. `None` for 2.x.
    standard: Option<&'a Types>,
    libraries: HashSet<String>,
    file: String,
    errors: Vec<String>,
}

impl Checker<'_> {
    fn require(&mut self, holds: bool, rule: &str, subject: &str) {
        if !holds {
            self.errors
                .push(format!("{}: {rule}: {subject}", self.file));
        }
    }

    fn is_linked(&self, name: &str) -> bool {
        let mut libraries = LIBRARIES.iter();
        libraries
            .any(|(start, library)| name.starts_with(start) && self.libraries.contains(*library))
    }

    fn pins_of(&self, block: Node<'_, '_>) -> Option<Pins> {
        let name = get(block, "Type");
        if let Some(pins) = self.own.0.get(name) {
            return Some(pins.clone());
        }
        let mut short = name.rsplit("::").next()?.to_owned();
        if let Some(moved) =
            elements(block, "Attribute").find(|each| get(*each, "Name") == "DataType")
        {
            short = format!("{0}2{0}", get(moved, "Value"));
        }
        let pins = self
            .standard
            .filter(|_| self.is_linked(name))?
            .0
            .get(&short)?;
        let width = pins
            .keys()
            .filter(|pin| pin.starts_with("SD_") || pin.starts_with("RD_"));
        (width.count() <= 10).then(|| pins.clone())
    }

    fn check_structure(&mut self, root: Node<'_, '_>) {
        for node in root.descendants().skip(1).filter(Node::is_element) {
            let (tag, parent) = (
                node.tag_name().name(),
                node.parent().unwrap().tag_name().name(),
            );
            let mut rules = CHILDREN.iter();
            let is_known =
                rules.any(|(parents, tags)| is_among(parent, parents) && is_among(tag, tags));
            let is_too_new = self.standard.is_none() && (parent, tag) == ("FBType", "Attribute");
            self.require(is_known && !is_too_new, "unknown element", tag);
            if (parent, tag) == ("FBType", "Attribute") {
                self.require(
                    self.is_linked(get(node, "Name")),
                    "unknown attribute",
                    get(node, "Name"),
                );
            }
        }
        let mut infos = elements(root, "VersionInfo");
        let is_versioned =
            infos.any(|info| info.has_attribute("Version") && info.has_attribute("Author"));
        self.require(is_versioned, "no version", get(root, "Name"));
        let is_named =
            self.file.rsplit('/').next().unwrap().split('.').next() == Some(get(root, "Name"));
        self.require(is_named, "named unlike its file", get(root, "Name"));
        if self.standard.is_some() && elements(root, "FBNetwork SubAppNetwork").next().is_none() {
            let mut attributes = elements(root, "Attribute");
            let has_hash = attributes.any(|each| {
                get(each, "Name").ends_with("::TypeHash") && get(each, "Value") == "''"
            });
            self.require(
                has_hash,
                "generic block without an empty hash",
                get(root, "Name"),
            );
        }
    }

    /// Pins and blocks share one space of names, in which case does not count.
    fn check_names(&mut self, root: Node<'_, '_>) {
        let mut seen = HashSet::new();
        for node in elements(
            root,
            "FBType SubAppType FB SubApp Event SubAppEvent VarDeclaration",
        ) {
            let name = get(node, "Name").to_uppercase();
            let is_identifier = name.starts_with(|c: char| c.is_ascii_alphabetic())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
                && !name.contains("__")
                && !name.ends_with('_');
            self.require(
                is_identifier && !is_among(&name, RESERVED),
                "bad name",
                &name,
            );
            self.require(seen.insert(name.clone()), "name used twice", &name);
            let is_generic = get(node, "Type").starts_with("ANY");
            self.require(!is_generic, "generic port", &name);
        }
    }

    fn check_network(&mut self, root: Node<'_, '_>) {
        // Seen from inside, a type's input is a source.
        let mut pins = interface(root);
        for pin in pins.values_mut() {
            pin.is_input = !pin.is_input;
        }
        for block in elements(root, "FB SubApp") {
            let Some(own) = self.pins_of(block) else {
                self.require(false, "missing type", get(block, "Type"));
                continue;
            };
            for parameter in elements(block, "Parameter") {
                let (name, value) = (get(parameter, "Name"), get(parameter, "Value"));
                let pin = own.get(name).filter(|pin| pin.is_input);
                let is_typed = value.contains('#') || is_among(value, "TRUE FALSE");
                let fits = pin.is_some_and(|pin| pin.type_name != "ANY" || is_typed);
                self.require(fits, "bad parameter", &format!("{name} := {value}"));
            }
            let prefix = get(block, "Name");
            pins.extend(
                own.into_iter()
                    .map(|(name, pin)| (format!("{prefix}.{name}"), pin)),
            );
        }
        let (mut made, mut fed) = (HashSet::new(), HashSet::new());
        for connection in elements(root, "Connection") {
            let (from, to) = (get(connection, "Source"), get(connection, "Destination"));
            let subject = format!("{from} -> {to}");
            let Some((source, target)) = pins.get(from).zip(pins.get(to)) else {
                self.require(false, "missing pin", &subject);
                continue;
            };
            let is_event = connection
                .parent()
                .unwrap()
                .has_tag_name("EventConnections");
            let types = [source, target].map(|pin| pin.type_name.as_str());
            let fits = types.iter().all(|name| (*name == "Event") == is_event)
                && (types[0] == types[1] || types.contains(&"ANY"));
            self.require(
                !source.is_input && target.is_input && fits,
                "mismatch",
                &subject,
            );
            self.require(types != ["ANY"; 2], "generic at both ends", &subject);
            self.require(made.insert((from, to)), "connected twice", &subject);
            self.require(is_event || fed.insert(to), "two sources", &subject);
        }
    }
}

/// What the IDE would mark in the files that a push has added, and in its instances in the system.
///
/// `standard` makes it a 3.x project, and stands for the IDE's libraries.
pub fn errors(project: &str, standard: Option<&Types>) -> Vec<String> {
    let mut checker = Checker {
        own: Types::of(project),
        standard,
        libraries: HashSet::new(),
        file: String::new(),
        errors: Vec::new(),
    };
    for text in texts(project, &["MANIFEST.MF"]).values() {
        let manifest = Document::parse(text).unwrap();
        let names =
            elements(manifest.root(), "Required").map(|each| get(each, "SymbolicName").into());
        checker.libraries.extend(names);
    }
    for (file, text) in texts(project, &[".fbt", ".sub", ".sys"]) {
        let document = Document::parse(&text).unwrap();
        let root = document.root_element();
        checker.file.clone_from(&file);
        if file.starts_with("forte-contracts/") {
            checker.check_structure(root);
        }
        if file.starts_with("forte-contracts/FC_") {
            checker.check_names(root);
            checker.check_network(root);
        }
        for ours in elements(root, "Resource SubApp").filter(|_| file.ends_with(".sys")) {
            let name = get(ours, "Type");
            let is_known =
                checker.own.0.contains_key(name) || name == "EMB_RES" || checker.is_linked(name);
            checker.require(
                is_known || !get(ours, "Name").starts_with("FC_"),
                "missing type",
                name,
            );
        }
    }
    checker.errors
}
