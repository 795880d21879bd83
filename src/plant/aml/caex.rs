//! A CAEX file's instances with everything resolved: classes, mirror objects and links.

use super::container::{self, Document};
use crate::error::Result;
use crate::input::source::Source;
use crate::input::xml::Element;
use std::collections::{HashMap, HashSet};
use std::path::Path;

const MAX_INSTANCES: usize = 1_000_000;
const MAX_DEPTH: usize = 128;

#[derive(Debug, Clone, Default)]
pub struct Attribute {
    pub name: String,
    /// In the root document. What is inherited has its instance's place.
    pub at: usize,
    pub value: Option<String>,
    pub unit: String,
    pub children: Vec<Attribute>,
}

#[derive(Debug, Default)]
pub struct Interface {
    pub name: String,
    /// Its class and that one's ancestors, each as `Library/Class`.
    pub classes: Vec<String>,
    pub attributes: Vec<Attribute>,
}

#[derive(Debug, Default)]
pub struct Instance {
    pub name: String,
    pub at: usize,
    pub parent: Option<usize>,
    /// For a mirror object, the instance that it stands for.
    pub master: Option<usize>,
    pub roles: Vec<String>,
    pub attributes: Vec<Attribute>,
    pub interfaces: Vec<Interface>,
}

/// An instance and one of its interfaces.
pub type End = (usize, usize);

#[derive(Debug)]
pub struct Model {
    pub source: Source,
    pub instances: Vec<Instance>,
    pub links: Vec<(End, End)>,
    /// Links with an end that names nothing: where, and that end.
    pub loose: Vec<(usize, String)>,
}

/// An element and the document it is in.
type Located<'a> = (usize, &'a Element);

/// IDs that a class brings belong to one instance of it; 0 is the document's own scope.
type Scope = usize;

fn id(text: &str) -> String {
    text.trim().trim_matches(['{', '}']).to_lowercase()
}

/// The parts of a class path. A name with a slash in it stands in brackets.
fn segments(path: &str) -> Vec<&str> {
    let (mut rest, mut parts) = (
        path.rsplit_once('@').map_or(path, |(_, rest)| rest),
        Vec::new(),
    );
    while !rest.is_empty() {
        let (part, after) = rest
            .strip_prefix('[')
            .and_then(|inner| inner.split_once(']'))
            .or_else(|| rest.split_once('/'))
            .unwrap_or((rest, ""));
        parts.push(part);
        rest = after.trim_start_matches('/');
    }
    parts
}

struct Resolver<'a> {
    documents: &'a [Document],
    /// By document, kind and path; with the class above, for relative references.
    classes: HashMap<(usize, &'a str, Vec<&'a str>), &'a Element>,
    element_ids: HashSet<String>,
    instances: Vec<Instance>,
    elements: HashMap<(Scope, String), usize>,
    interfaces: HashMap<(Scope, String), End>,
    mirrors: Vec<(usize, Scope, String)>,
    links: Vec<(Scope, usize, &'a Element)>,
}

pub fn open(path: &Path) -> Result<Model> {
    let mut documents = container::open(path)?;
    let (classes, element_ids, instances, elements, interfaces, mirrors, links) =
        Default::default();
    let mut resolver = Resolver {
        documents: &documents,
        classes,
        element_ids,
        instances,
        elements,
        interfaces,
        mirrors,
        links,
    };
    for (index, document) in documents.iter().enumerate() {
        for library in &document.root.children {
            resolver.index(index, library, &mut Vec::new());
        }
    }
    for element in documents[0]
        .root
        .all("InstanceHierarchy")
        .flat_map(|hierarchy| hierarchy.all("InternalElement"))
    {
        resolver.instantiate((0, element), None, 0, None, 0)?;
    }
    let (instances, links, loose) = resolver.finish();
    Ok(Model {
        source: documents.swap_remove(0).source,
        instances,
        links,
        loose,
    })
}

impl<'a> Resolver<'a> {
    fn index(&mut self, document: usize, element: &'a Element, path: &mut Vec<&'a str>) {
        path.push(element.name());
        if element.tag.ends_with("Class") || element.tag == "AttributeType" {
            self.classes
                .insert((document, &element.tag, path.clone()), element);
        } else if element.tag == "InternalElement" {
            self.element_ids.insert(id(element.get("ID")));
        }
        for child in element
            .children
            .iter()
            .filter(|child| child.tag != "Attribute")
        {
            self.index(document, child, path);
        }
        path.pop();
    }

    /// A class and its ancestors, the most general last, and their paths even where they cannot be found.
    fn lineage(
        &self,
        mut document: usize,
        kind: &'a str,
        mut reference: &'a str,
        at: usize,
    ) -> Result<(Vec<Located<'a>>, Vec<String>)> {
        let (mut found, mut names, mut here) = (Vec::<Located<'a>>::new(), Vec::new(), Vec::new());
        while !reference.is_empty() {
            let path = segments(reference);
            let aliased = reference.rsplit_once('@').and_then(|(alias, _)| {
                self.documents[document]
                    .aliases
                    .iter()
                    .find(|(known, _)| known == alias.trim_matches(['[', ']']))
            });
            // A bare name is that of a class further up in the same library.
            let above = (1..=here.len())
                .rev()
                .flat_map(|depth| [here[..depth].to_vec(), [&here[..depth], &path[..]].concat()])
                .filter(|above: &Vec<&str>| above.ends_with(&path) && *above != here);
            let places = aliased
                .map(|(_, index)| *index)
                .into_iter()
                .chain([document])
                .chain(0..self.documents.len())
                .map(|index| (index, path.clone()));
            let class =
                places
                    .chain(above.map(|path| (document, path)))
                    .find_map(|(index, path)| {
                        Some((
                            index,
                            *self.classes.get(&(index, kind, path.clone()))?,
                            path,
                        ))
                    });
            let known = class.as_ref().map_or(&path, |class| &class.2);
            names.push(format!(
                "{}/{}",
                known.first().unwrap_or(&""),
                known.last().unwrap_or(&"")
            ));
            let Some((index, class, path)) = class else {
                break;
            };
            if found
                .iter()
                .any(|(_, earlier)| std::ptr::eq(*earlier, class))
                || found.len() >= MAX_DEPTH
            {
                return Err(self.documents[0].source.error(
                    at,
                    format!(
                        "the class `{}` inherits from itself, or through more than {MAX_DEPTH} others",
                        class.name()
                    ),
                ));
            }
            found.push((index, class));
            (document, here, reference) = (
                index,
                path,
                class.get(if kind == "AttributeType" {
                    "RefAttributeType"
                } else {
                    "RefBaseClassPath"
                }),
            );
        }
        Ok((found, names))
    }

    /// Lays a holder's attributes over those that are there. `inherited_at` is the place for what is not its own.
    fn overlay(
        &self,
        into: &mut Vec<Attribute>,
        (document, holder): Located<'a>,
        inherited_at: Option<usize>,
        depth: usize,
    ) -> Result<()> {
        for element in holder.all("Attribute") {
            let at = inherited_at.unwrap_or(element.span.start);
            let position = into
                .iter()
                .position(|known| known.name == element.name())
                .unwrap_or_else(|| {
                    into.push(Attribute {
                        name: element.name().into(),
                        ..Attribute::default()
                    });
                    into.len() - 1
                });
            // Types that contain themselves end here.
            let types = if depth < 3 {
                self.lineage(
                    document,
                    "AttributeType",
                    element.get("RefAttributeType"),
                    at,
                )?
                .0
            } else {
                Vec::new()
            };
            for (layer, is_type) in types
                .into_iter()
                .rev()
                .map(|layer| (layer, true))
                .chain([((document, element), false)])
            {
                let attribute = &mut into[position];
                let text = |tag| {
                    layer
                        .1
                        .child(tag)
                        .map(|value| value.text.trim())
                        .filter(|text| !text.is_empty())
                        .map(String::from)
                };
                let (value, default) = (text("Value"), text("DefaultValue"));
                attribute.value = if is_type {
                    attribute.value.take().or(value).or(default)
                } else {
                    value.or(attribute.value.take()).or(default)
                };
                if !layer.1.get("Unit").is_empty() && (!is_type || attribute.unit.is_empty()) {
                    attribute.unit = layer.1.get("Unit").into();
                }
                attribute.at = at;
                self.overlay(
                    &mut attribute.children,
                    layer,
                    if is_type { Some(at) } else { inherited_at },
                    depth + usize::from(is_type),
                )?;
            }
        }
        into.shrink_to_fit();
        Ok(())
    }

    fn instantiate(
        &mut self,
        (document, element): Located<'a>,
        parent: Option<usize>,
        scope: Scope,
        inherited_at: Option<usize>,
        depth: usize,
    ) -> Result<()> {
        let (index, at, base) = (
            self.instances.len(),
            inherited_at.unwrap_or(element.span.start),
            element.get("RefBaseSystemUnitPath"),
        );
        if depth > MAX_DEPTH || index >= MAX_INSTANCES {
            let message = format!(
                "a class contains itself, or the instances exceed the limits of {MAX_DEPTH} levels and {MAX_INSTANCES} in all"
            );
            return Err(self.documents[0].source.error(at, message));
        }
        self.elements.insert((scope, id(element.get("ID"))), index);
        let mut instance = Instance {
            name: element.name().into(),
            at,
            parent,
            ..Instance::default()
        };
        if !base.is_empty() && self.element_ids.contains(&id(base)) {
            self.mirrors.push((index, scope, id(base)));
            self.instances.push(instance);
            return Ok(());
        }
        // From the most general class to the element itself, each with the scope of its IDs and the place to blame.
        let classes = self.lineage(document, "SystemUnitClass", base, at)?.0;
        let layers: Vec<_> = classes
            .iter()
            .rev()
            .map(|&class| (class, index + 1, Some(at)))
            .chain([((document, element), scope, inherited_at)])
            .collect();
        for &((document, holder), ..) in &layers {
            let roles = holder
                .all("RoleRequirements")
                .map(|role| role.get("RefBaseRoleClassPath"))
                .chain(
                    holder
                        .all("SupportedRoleClass")
                        .map(|role| role.get("RefRoleClassPath")),
                );
            for role in roles {
                let (classes, names) = self.lineage(document, "RoleClass", role, at)?;
                classes.into_iter().rev().try_for_each(|class| {
                    self.overlay(&mut instance.attributes, class, Some(at), 0)
                })?;
                instance.roles.extend(names);
            }
        }
        for &((document, holder), scope, place) in &layers {
            holder
                .all("RoleRequirements")
                .chain([holder])
                .try_for_each(|each| {
                    self.overlay(&mut instance.attributes, (document, each), place, 0)
                })?;
            self.elements.insert((scope, id(holder.get("ID"))), index);
            let mut pending: Vec<&Element> = holder.all("ExternalInterface").collect();
            let mut next = 0;
            while let Some(&declared) = pending.get(next) {
                next += 1;
                pending.extend(declared.all("ExternalInterface"));
                let position = instance
                    .interfaces
                    .iter()
                    .position(|known| known.name == declared.name())
                    .unwrap_or(instance.interfaces.len());
                instance.interfaces.resize_with(
                    instance.interfaces.len().max(position + 1),
                    || Interface {
                        name: declared.name().into(),
                        ..Interface::default()
                    },
                );
                let (classes, names) = self.lineage(
                    document,
                    "InterfaceClass",
                    declared.get("RefBaseClassPath"),
                    at,
                )?;
                let interface = &mut instance.interfaces[position];
                classes
                    .into_iter()
                    .rev()
                    .chain([(document, declared)])
                    .try_for_each(|each| {
                        self.overlay(&mut interface.attributes, each, Some(at), 0)
                    })?;
                interface.classes.extend(names);
                self.interfaces
                    .insert((scope, id(declared.get("ID"))), (index, position));
            }
            self.links.extend(
                holder
                    .all("InternalLink")
                    .map(|link| (scope, place.unwrap_or(link.span.start), link)),
            );
        }
        self.instances.push(instance);
        // An instance that repeats its class's parts has its own in their place.
        let mut overridden = HashSet::new();
        for &((document, holder), scope, place) in layers.iter().rev() {
            for child in holder
                .all("InternalElement")
                .filter(|child| !overridden.contains(child.name()))
            {
                self.instantiate((document, child), Some(index), scope, place, depth + 1)?;
            }
            overridden.extend(holder.all("InternalElement").map(Element::name));
        }
        Ok(())
    }

    fn element(&self, scope: Scope, text: &str) -> Option<usize> {
        let by_id = [scope, 0]
            .into_iter()
            .find_map(|scope| self.elements.get(&(scope, id(text))).copied())
            .filter(|_| !text.is_empty());
        by_id.map(|index| self.instances[index].master.unwrap_or(index))
    }

    /// An interface's ID, or an element's ID or name and the interface's name.
    fn end(&self, scope: Scope, text: &str, names: &HashMap<&str, Option<usize>>) -> Option<End> {
        let by_id = [scope, 0]
            .into_iter()
            .find_map(|scope| self.interfaces.get(&(scope, id(text))).copied())
            .filter(|_| !text.is_empty());
        by_id.or_else(|| {
            text.match_indices(':').find_map(|(at, _)| {
                let index = self
                    .element(scope, &text[..at])
                    .or_else(|| *names.get(text[..at].rsplit('/').next()?)?)?;
                let name = text[at + 1..].trim_matches(['[', ']']);
                Some((
                    index,
                    self.instances[index]
                        .interfaces
                        .iter()
                        .position(|interface| interface.name == name)?,
                ))
            })
        })
    }

    #[expect(
        clippy::type_complexity,
        reason = "the fields of `Model` that do not borrow from the documents"
    )]
    fn finish(mut self) -> (Vec<Instance>, Vec<(End, End)>, Vec<(usize, String)>) {
        for (mirror, scope, master) in std::mem::take(&mut self.mirrors) {
            self.instances[mirror].master = self
                .element(scope, &master)
                .filter(|master| *master != mirror);
        }
        let mut names = HashMap::new();
        for (index, instance) in self
            .instances
            .iter()
            .enumerate()
            .filter(|(_, instance)| instance.master.is_none())
        {
            names
                .entry(instance.name.as_str())
                .and_modify(|only| *only = None)
                .or_insert(Some(index));
        }
        let (mut links, mut loose) = (Vec::new(), Vec::new());
        for &(scope, at, link) in &self.links {
            let [a, b] = ["RefPartnerSideA", "RefPartnerSideB"].map(|side| {
                self.end(scope, link.get(side), &names)
                    .ok_or(link.get(side))
            });
            match (a, b) {
                (Ok(a), Ok(b)) => links.push((a, b)),
                // A class's link between parts that the instance has replaced is no mistake.
                (Err(end), _) | (_, Err(end)) => {
                    loose.extend((scope == 0).then(|| (at, end.to_owned())))
                }
            }
        }
        drop(names);
        (self.instances, links, loose)
    }
}
