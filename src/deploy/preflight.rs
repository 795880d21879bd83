//! Checks that a resource can take its new observers, before anything is changed.
//!
//! The only way to ask whether an event pin exists is to watch it. The first watch set and the last one removed is
//! on `START.STOP`; while it stands, watches on our pins are known to be ours and not the IDE's.

use crate::error::{Error, Result, nearest};
use crate::forte::client::{Client, Fault};
use crate::forte::request::Request;
use crate::iec61499::names::split;
use crate::iec61499::standard::{Interface, fixed_types, module_of, plain_name};
use crate::observer::{Design, Observer, RESTART_EVENTS, Stage};
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

const MARKER: &str = "START.STOP";

async fn watched(client: &mut Client, resource: &str) -> Result<Vec<(String, String)>, Fault> {
    Ok(client
        .watches()
        .await?
        .into_iter()
        .filter(|watch| watch.resource == resource)
        .map(|watch| (watch.pin, watch.value))
        .collect())
}

/// Removes the watches that an interrupted check left.
pub async fn clear_watches(
    client: &mut Client,
    resource: &str,
    pins: &[&str],
) -> Result<(), Fault> {
    let watches = watched(client, resource).await?;
    let is_set = |pin: &&str| watches.iter().any(|(watched, _)| watched == pin);
    if is_set(&MARKER) {
        for pin in pins
            .iter()
            .copied()
            .chain(RESTART_EVENTS)
            .collect::<BTreeSet<_>>()
            .into_iter()
            .filter(is_set)
            .chain([MARKER])
        {
            client
                .ask(resource, Request::Unwatch { pin: pin.into() })
                .await?
                .ok();
        }
    }
    Ok(())
}

struct Prober<'a> {
    client: &'a mut Client,
    resource: &'a str,
    /// Somebody else's watches, which must outlast ours.
    theirs: Vec<(String, String)>,
    /// The resource's blocks, where they can be listed.
    blocks: Option<Vec<String>>,
}

impl Prober<'_> {
    async fn watch(&mut self, pin: &str) -> Result<bool, Fault> {
        // On 3.x, even a refused watch on a block that is not there leaves an entry behind.
        if self
            .blocks
            .as_ref()
            .is_some_and(|blocks| blocks.iter().all(|block| block != split(pin).0))
        {
            return Ok(false);
        }
        Ok(self.is_theirs(pin)
            || self
                .client
                .ask(self.resource, Request::Watch { pin: pin.into() })
                .await?
                .is_ok())
    }

    fn is_theirs(&self, pin: &str) -> bool {
        self.theirs.iter().any(|(watched, _)| watched == pin)
    }

    async fn unwatch(&mut self, pin: &str) -> Result<(), Fault> {
        if !self.is_theirs(pin) {
            self.client
                .ask(self.resource, Request::Unwatch { pin: pin.into() })
                .await?
                .ok();
        }
        Ok(())
    }

    async fn exists(&mut self, pin: &str) -> Result<bool, Fault> {
        let exists = self.watch(pin).await?;
        if exists {
            self.unwatch(pin).await?;
        }
        Ok(exists)
    }

    /// Counts the events of the START block. A block of ours that runs in a resource that does not would make the
    /// resource's own start fail halfway.
    async fn is_running(&mut self) -> Result<bool, Fault> {
        // A resource that was started a moment ago has not sent COLD yet.
        let mut running = false;
        for event in RESTART_EVENTS {
            self.watch(event).await?;
        }
        for pause in [0, 20, 200] {
            if pause > 0 {
                tokio::time::sleep(Duration::from_millis(pause)).await;
            }
            let counts = watched(self.client, self.resource).await?;
            let count = |event: &str| {
                counts
                    .iter()
                    .find(|(pin, _)| pin == event)
                    .and_then(|(_, count)| count.parse::<u64>().ok())
                    .unwrap_or(0)
            };
            running = RESTART_EVENTS.map(count).iter().sum::<u64>() > count(MARKER);
            if running {
                break;
            }
        }
        for event in RESTART_EVENTS {
            self.unwatch(event).await?;
        }
        Ok(running)
    }

    /// A pin that exists and is spelt nearly like this one.
    async fn near(&mut self, pin: &str) -> Result<Option<String>, Fault> {
        let (block, name) = split(pin);
        let mut usual: Vec<&str> = fixed_types()
            .filter_map(Interface::of)
            .flat_map(|pins| pins.event_outputs)
            .chain(["IND", "OUT"])
            .collect();
        usual.sort_by_key(|other| {
            (
                strsim::damerau_levenshtein(&name.to_uppercase(), other),
                *other,
            )
        });
        usual.dedup();
        let mut guesses: Vec<String> = usual
            .iter()
            .map(|other| format!("{block}.{other}"))
            .collect();
        match &self.blocks {
            Some(blocks) => {
                let names = || blocks.iter().map(String::as_str);
                let under_application = names().find(|other| other.ends_with(&format!(".{block}")));
                guesses.extend(
                    under_application
                        .or_else(|| nearest(block, names()))
                        .map(|near| format!("{near}.{name}")),
                );
            }
            None => guesses.extend(misspellings(block).map(|near| format!("{near}.{name}"))),
        }
        let deadline = Instant::now() + Duration::from_secs(2);
        for guess in guesses
            .into_iter()
            .take_while(|_| Instant::now() < deadline)
        {
            if guess != pin && self.exists(&guess).await? {
                return Ok(Some(guess));
            }
        }
        Ok(None)
    }
}

/// What a block's name may have been meant as, for a runtime that cannot be asked for its names.
fn misspellings(block: &str) -> impl Iterator<Item = String> {
    let chars: Vec<char> = block.chars().collect();
    let (container, own) = split(block);
    let mut guesses = vec![
        own.to_owned(),
        block.to_uppercase(),
        format!("{container}.{}", own.to_uppercase()),
    ];
    let edited = |range: std::ops::Range<usize>, with: &[char]| {
        [&chars[..range.start], with, &chars[range.end..]]
            .concat()
            .into_iter()
            .collect::<String>()
    };
    for at in 0..chars.len() {
        guesses.push(edited(at..at + 1, &[]));
        guesses.extend(
            chars
                .get(at + 1)
                .map(|&next| edited(at..at + 2, &[next, chars[at]])),
        );
    }
    let letters = if own.contains(char::is_lowercase) {
        'a'..='z'
    } else {
        'A'..='Z'
    };
    for at in chars.len().saturating_sub(own.chars().count().min(12))..=chars.len() {
        for letter in letters.clone().chain('0'..='9').chain(['_']) {
            guesses.extend([
                edited(at..at, &[letter]),
                edited(at..chars.len().min(at + 1), &[letter]),
            ]);
        }
    }
    guesses
        .into_iter()
        .filter(|guess| crate::iec61499::names::is_name(guess))
}

fn check_types(client: &Client, observers: &[&Observer]) -> Result<()> {
    let blocks = observers
        .iter()
        .flat_map(|observer| observer.composite(Stage::Whole).network.blocks);
    let needed: BTreeSet<String> = blocks.map(|block| plain_name(&block.type_name)).collect();
    let missing: Vec<&str> = needed
        .iter()
        .filter(|name| client.resolve_type(name).is_none())
        .map(String::as_str)
        .collect();
    if missing.is_empty() {
        return Ok(());
    }
    let modules: Vec<&str> = missing
        .iter()
        .map(|name| module_of(name, client.dialect))
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect();
    Err(Error::system(format!(
        "{} lacks the types {}",
        client.endpoint,
        missing.join(", ")
    ))
    .help(format!("build FORTE with {}", modules.join(" and "))))
}

/// Returns whether the resource has a START block.
pub async fn check(client: &mut Client, resource: &str, observers: &[&Observer]) -> Result<bool> {
    check_types(client, observers)?;
    let device = client.endpoint.to_string();
    let theirs = watched(client, resource).await?;
    let listing = client.listing(resource, Request::QueryBlocks).await?;
    let blocks = listing.map(|listing| {
        listing
            .blocks()
            .into_iter()
            .map(|block| block.name)
            .collect()
    });
    let mut prober = Prober {
        client,
        resource,
        theirs,
        blocks,
    };
    let mut problems = Vec::new();
    let has_start = prober.watch(MARKER).await?;
    if has_start && !prober.is_running().await? {
        problems.push(
            Error::system(format!("resource `{resource}` of {device} is not running"))
                .help("start the application first"),
        );
    }
    let pins: BTreeSet<(&str, bool)> = observers
        .iter()
        .flat_map(|observer| observer.design.tapped())
        .map(|(port, pin)| (pin.as_str(), Design::is_data_port(port)))
        .collect();
    for (pin, wants_data) in pins {
        let holds_data = prober.client.read(resource, pin).await?.is_some();
        if !holds_data && !prober.exists(pin).await? {
            let near = if problems.len() < 3 {
                prober.near(pin).await?
            } else {
                None
            };
            let help = near.map_or(
                "pins go by their names on the runtime, which in 3.x projects begin with the application".into(),
                |near| format!("did you mean `{near}`?"),
            );
            problems.push(
                Error::input(format!(
                    "resource `{resource}` of {device} has no pin `{pin}`"
                ))
                .help(help),
            );
        } else if holds_data != wants_data {
            let (is, needed) = if holds_data {
                ("data", "an event")
            } else {
                ("an event", "a data")
            };
            problems.push(Error::input(format!(
                "`{pin}` on {device} carries {is}, where {needed} output is needed"
            )));
        }
    }
    if has_start {
        prober.unwatch(MARKER).await?;
    }
    Error::all(problems).map(|()| has_start)
}
