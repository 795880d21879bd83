//! Checks that a resource can take its new station, before anything is changed.

use super::spelling;
use crate::error::{Error, Result};
use crate::forte::client::{Client, Fault};
use crate::forte::reply::Reply;
use crate::forte::request::Request;
use crate::forte::watches::{self, Watches};
use crate::iec61499::names::split;
use crate::iec61499::standard::module_of;
use crate::observer::station::{Part, Station};
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

const GUESSING: Duration = Duration::from_secs(2);

struct Prober<'a> {
    client: &'a mut Client,
    resource: &'a str,
    watches: Watches,
    /// The resource's blocks, where they can be listed.
    blocks: Option<Vec<String>>,
    /// Some pin is there, or one that is spelt nearly like it. So the application is.
    has_found_any: bool,
}

impl Prober<'_> {
    async fn exists(&mut self, pin: &str) -> Result<bool, Fault> {
        // On 3.x, even a refused watch on a block that is not there leaves an entry behind.
        let block = split(pin).0;
        if self
            .blocks
            .as_ref()
            .is_some_and(|blocks| blocks.iter().all(|listed| listed != block))
        {
            return Ok(false);
        }
        self.watches.add(self.client, pin).await
    }

    /// A pin that exists and is spelt nearly like this one.
    async fn near(&mut self, pin: &str) -> Result<Option<String>, Fault> {
        let began = Instant::now();
        for guess in spelling::guesses(pin, self.blocks.as_deref()) {
            if began.elapsed() < GUESSING && self.exists(&guess).await? {
                return Ok(Some(guess));
            }
        }
        Ok(None)
    }

    async fn problem(
        &mut self,
        pin: &str,
        wants_data: bool,
        may_guess: bool,
    ) -> Result<Option<Error>, Fault> {
        let (device, resource) = (self.client.endpoint.to_string(), self.resource);
        let holds_data = self.client.read(resource, pin).await?.is_some();
        if !holds_data && !self.exists(pin).await? {
            let near = if may_guess {
                self.near(pin).await?
            } else {
                None
            };
            self.has_found_any |= near.is_some();
            let help = near.map_or(
                "pins go by their names on the runtime, which in 3.x projects begin with the application".into(),
                |near| format!("did you mean `{near}`?"),
            );
            return Ok(Some(
                Error::input(format!(
                    "resource `{resource}` of {device} has no pin `{pin}`"
                ))
                .help(help),
            ));
        }
        self.has_found_any = true;
        let (is, needed) = if holds_data {
            ("data", "an event")
        } else {
            ("an event", "a data")
        };
        let mismatch = || {
            Error::input(format!(
                "`{pin}` on {device} carries {is}, where {needed} pin is needed"
            ))
        };
        Ok((holds_data != wants_data).then(mismatch))
    }
}

fn check_types(client: &Client, station: &Station) -> Result<()> {
    let mut needed = BTreeSet::from(["E_DELAY".to_owned(), "EMB_RES".to_owned()]);
    for part in [Part::Taps, Part::Reporter, Part::Relay] {
        needed.extend(
            station
                .network(part, client.dialect)
                .blocks
                .into_iter()
                .map(|block| block.type_name),
        );
    }
    needed.retain(|name| client.resolve_type(name).is_none());
    if needed.is_empty() {
        return Ok(());
    }
    let modules: BTreeSet<&str> = needed
        .iter()
        .map(|name| module_of(name, client.dialect))
        .collect();
    let (missing, modules) = (Vec::from_iter(needed), Vec::from_iter(modules));
    let error = Error::system(format!(
        "{} lacks the types {}",
        client.endpoint,
        missing.join(", ")
    ));
    Err(error.help(format!("build FORTE with {}", modules.join(" and "))))
}

/// Returns whether the resource has a START block.
pub async fn check(client: &mut Client, station: &Station) -> Result<bool> {
    check_types(client, station)?;
    let mut pins = BTreeSet::new();
    for tap in &station.taps {
        pins.insert((tap.point.event.as_str(), false));
        pins.extend(tap.point.value.iter().map(|value| (value.as_str(), true)));
    }
    check_pins(client, &station.names.resource, &pins).await
}

/// Each pin comes with whether it is to carry data. Returns whether the resource has a START block.
pub(super) async fn check_pins(
    client: &mut Client,
    resource: &str,
    pins: &BTreeSet<(&str, bool)>,
) -> Result<bool> {
    let mut problems = Vec::from_iter(watches::require_running(client, resource).await.err());
    let is_running = problems.is_empty();
    let listing = client.listing(resource, Request::QueryBlocks).await?;
    let names = |listing: Reply| listing.blocks().into_iter().map(|block| block.name);
    let mut prober = Prober {
        watches: Watches::open(client, resource).await?,
        client,
        resource,
        blocks: listing.map(|listing| names(listing).collect()),
        has_found_any: false,
    };
    for &(pin, wants_data) in pins {
        problems.extend(prober.problem(pin, wants_data, problems.len() < 3).await?);
    }
    let has_start = prober.watches.has_start;
    prober.watches.close(prober.client).await?;
    match Error::all(problems) {
        Ok(()) => Ok(has_start),
        // The application may be yet to come.
        Err(error) if !is_running || !prober.has_found_any => Err(error.for_now()),
        Err(error) => Err(error),
    }
}
