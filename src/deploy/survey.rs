//! Finds our observers on a device and reads back what state they are in. Changes nothing.

use crate::error::{Error, Result};
use crate::forte::client::{Client, Fault};
use crate::forte::request::Request;
use crate::iec61499::names::split;
use crate::iec61499::network::{Block, Composite};
use crate::iec61499::standard::Interface;
use crate::iec61499::value::{LREAL, Value};
use crate::observer::{Design, Observer, RESTART_EVENTS, SLOTS, Stage, inner, slot_prefix};
use std::collections::HashSet;

pub type Connections = HashSet<(String, String)>;

#[derive(Debug, Clone)]
pub struct Found {
    pub prefix: String,
    /// `None` if the run that began it ended before it could write the record.
    pub observer: Option<Observer>,
    /// What is wrong with it, if anything.
    pub damage: Option<String>,
}

impl Found {
    /// Part of the user's project, and so not ours to remove.
    pub fn is_pushed(&self) -> bool {
        self.prefix.ends_with('.')
    }

    pub fn name(&self) -> &str {
        self.observer
            .as_ref()
            .map_or(self.prefix.trim_end_matches('_'), |observer| {
                &observer.design.name
            })
    }
}

#[derive(Debug, Clone, Default)]
pub struct Survey {
    pub found: Vec<Found>,
    /// Slots that another plant file's observers hold.
    pub foreign: Vec<String>,
}

/// A data pin whose being there shows that the block is.
pub fn witness(block: &Block) -> Option<String> {
    let pins = Interface::of(&block.type_name)?;
    pins.outputs
        .first()
        .or(pins.inputs.first())
        .map(|(pin, _)| format!("{}.{pin}", block.name))
}

/// The inner pin that holds a setting.
pub fn setting_pin(composite: &Composite, prefix: &str, port: &str) -> String {
    composite
        .behind(port)
        .next()
        .map(|connection| format!("{prefix}{}", connection.to))
        .unwrap_or_default()
}

pub async fn connections(
    client: &mut Client,
    resource: &str,
) -> Result<Option<Connections>, Fault> {
    Ok(client
        .listing(resource, Request::QueryConnections)
        .await?
        .map(|listing| listing.connections().into_iter().collect()))
}

/// The names that a project gives an observer's blocks: with the application's name in 3.x, and without before.
fn pushed_prefixes(design: &Design) -> [String; 2] {
    let application = design
        .taps
        .last()
        .and_then(|pin| pin.as_str().split('.').next())
        .unwrap_or_default();
    [
        format!("{}.", design.name),
        format!("{application}.{}.", design.name),
    ]
}

/// The prefix of one observer's blocks. `hint` is where it was last time.
pub async fn locate(
    client: &mut Client,
    resource: &str,
    design: &Design,
    hint: Option<String>,
) -> Result<Option<String>, Fault> {
    let record = Some(design.record(Stage::Whole));
    for prefix in hint
        .into_iter()
        .chain(pushed_prefixes(design))
        .chain((1..=SLOTS).map(slot_prefix))
    {
        if client
            .read(resource, &format!("{prefix}{}", inner::RECORD))
            .await?
            == record
        {
            return Ok(Some(prefix));
        }
    }
    Ok(None)
}

/// `wanted` are the designs that a project may have brought, under names of its own.
pub async fn survey(
    client: &mut Client,
    resource: &str,
    owner: u32,
    wanted: &[&Design],
) -> Result<Survey> {
    let listed = client
        .listing(resource, Request::QueryBlocks)
        .await?
        .map(|listing| listing.blocks());
    let slots = (1..=SLOTS).map(slot_prefix);
    let prefixes: Vec<String> = match &listed {
        Some(blocks) => {
            let slots: HashSet<String> = slots.collect();
            let prefixes = blocks
                .iter()
                .filter_map(|block| block.name.strip_suffix(inner::RECORD_BLOCK));
            let is_pushed = |prefix: &str| {
                prefix
                    .strip_suffix('.')
                    .is_some_and(|instance| split(instance).1.starts_with("FC_"))
            };
            prefixes
                .filter(|prefix| slots.contains(*prefix) || is_pushed(prefix))
                .map(Into::into)
                .collect()
        }
        None => slots
            .chain(wanted.iter().flat_map(|design| pushed_prefixes(design)))
            .collect(),
    };
    let mut survey = Survey::default();
    let mut known = None;
    for prefix in prefixes {
        let Some(record) = client
            .read(resource, &format!("{prefix}{}", inner::RECORD))
            .await?
        else {
            continue;
        };
        match Design::from_record(&record) {
            Some((design, stage)) if design.owner == owner => {
                if known.is_none() {
                    known = Some(connections(client, resource).await?);
                }
                let known = known.as_ref().and_then(Option::as_ref);
                survey
                    .found
                    .push(inspect(client, resource, prefix, design, stage, known).await?);
            }
            None if record.is_empty() && !prefix.ends_with('.') => survey.found.push(Found {
                prefix,
                observer: None,
                damage: Some("barely begun".into()),
            }),
            None if record.starts_with("fc") => {
                let error = Error::system(format!(
                    "`{prefix}{}` in `{resource}` on {} is an observer of an unknown format",
                    inner::RECORD_BLOCK,
                    client.endpoint
                ));
                return Err(error.help("use the release that deployed it, or a later one"));
            }
            _ => survey.foreign.push(prefix),
        }
    }
    Ok(survey)
}

async fn inspect(
    client: &mut Client,
    resource: &str,
    prefix: String,
    design: Design,
    stage: Stage,
    known: Option<&Connections>,
) -> Result<Found> {
    let mut observer = Observer {
        settings: design.shape.setting_values(0.0, 0.0),
        design,
    };
    let composite = observer.composite(stage);
    let mut damage = (stage == Stage::Partial).then(|| "half deployed".to_owned());
    if damage.is_none() {
        for (port, setting) in observer
            .design
            .shape
            .settings()
            .iter()
            .zip(&mut observer.settings)
        {
            let text = client
                .read(resource, &setting_pin(&composite, &prefix, port))
                .await?
                .unwrap_or_default();
            let data_type = if observer.design.shape.is_sampled() {
                &LREAL
            } else {
                setting.data_type()
            };
            match Value::parse_as(&text, data_type) {
                Some(value) => *setting = value,
                None => damage = Some(format!("its {port} cannot be read")),
            }
        }
    }
    let network = composite.flatten(&prefix);
    match known {
        _ if damage.is_some() => {}
        Some(known) => {
            let mut all = network
                .connections
                .into_iter()
                .chain(observer.taps(&composite, &prefix, false));
            let lost = all.find(|c| {
                !RESTART_EVENTS.contains(&c.from.as_str())
                    && !known.contains(&(c.from.clone(), c.to.clone()))
            });
            damage = lost.map(|lost| {
                format!(
                    "the connection from `{}` to `{}` is missing",
                    lost.from, lost.to
                )
            });
        }
        None => {
            for pin in network.blocks.iter().filter_map(witness) {
                if client.read(resource, &pin).await?.is_none() {
                    damage = Some(format!("the block `{}` is missing", split(&pin).0));
                    break;
                }
            }
        }
    }
    Ok(Found {
        prefix,
        observer: Some(observer),
        damage,
    })
}
