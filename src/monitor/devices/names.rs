//! Looks host names up again and again, since they may resolve late, or change.

use super::pacing::Attempts;
use super::{Dispatcher, Done};
use crate::deploy::layout::report_address;
use crate::error::{Error, Result};
use crate::monitor::engine::Senders;
use crate::monitor::status::{Awaited, Wait};
use crate::plant::model::{Device, Plant};
use futures_util::future::join_all;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::Duration;

/// While all is well, and while it is not.
const SELDOM: Duration = Duration::from_secs(30);
const SOON: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Lookup {
    attempts: Attempts,
    failure: Option<String>,
}

impl Lookup {
    fn end<T>(&mut self, outcome: &Result<T>) {
        self.failure = outcome.as_ref().err().map(ToString::to_string);
        self.attempts
            .end(if outcome.is_ok() { SELDOM } else { SOON });
    }

    pub fn wait(&self) -> Option<Wait> {
        Some(Awaited::Name.because(self.failure.as_ref()?))
    }
}

/// The addresses that a device's reports may come from.
async fn senders_of(device: &Device) -> Result<Vec<IpAddr>> {
    let failed = |cause| Error::system(format!("cannot resolve {}: {cause}", device.endpoint));
    let found = tokio::net::lookup_host(&device.endpoint.address).await;
    let mut addresses: Vec<IpAddr> = found.map_err(failed)?.map(|each| each.ip()).collect();
    addresses.extend(device.sender);
    // Whatever loopback address a runtime is managed on, it sends from the usual one.
    if addresses.iter().any(IpAddr::is_loopback) {
        addresses.push(Ipv4Addr::LOCALHOST.into());
    }
    Ok(addresses)
}

/// As far as they can be had at once.
pub async fn senders(plant: &Plant) -> Senders {
    let of_one = async |(name, device): (&String, &Device)| {
        let found = tokio::time::timeout(SOON, senders_of(device)).await;
        let addresses = found.ok().and_then(Result::ok);
        (
            name.clone(),
            addresses.unwrap_or(Vec::from_iter(device.sender)),
        )
    };
    join_all(plant.devices.iter().map(of_one))
        .await
        .into_iter()
        .collect()
}

/// Whether the address that the devices report to has to be looked up.
pub fn advertises_a_name(plant: &Plant) -> bool {
    let advertise = plant.monitor.advertise.as_ref();
    advertise.is_some_and(|it| it.parse::<SocketAddr>().is_err() && it.parse::<IpAddr>().is_err())
}

impl Dispatcher {
    /// Begins the lookups that are due. That is sooner for a device that is not being heard.
    pub fn look_up(&mut self, is_unheard: impl Fn(&str) -> bool) {
        let plan = self.plan.clone();
        for (name, device) in &plan.plant.devices {
            let longest = if is_unheard(name) { SOON } else { SELDOM };
            if device.endpoint.address.parse::<SocketAddr>().is_err()
                && let Some(state) = self.devices.get_mut(name)
                && state.lookup.attempts.begin_within(longest)
            {
                let (name, device) = (name.clone(), device.clone());
                self.spawn(async move { Done::Resolved(name, senders_of(&device).await) });
            }
        }
        if self.modes.is_some()
            && advertises_a_name(&plan.plant)
            && self.own_lookup.attempts.begin()
        {
            let reloads = self.reloads;
            self.spawn(async move {
                let found = tokio::task::spawn_blocking(move || report_address(&plan.plant)).await;
                let outcome = found.unwrap_or_else(|cause| Err(Error::system(cause.to_string())));
                Done::Advertised { reloads, outcome }
            });
        }
    }

    pub fn has_resolved(&mut self, device: &str, outcome: &Result<Vec<IpAddr>>) {
        if let Some(device) = self.devices.get_mut(device) {
            device.lookup.end(outcome);
        }
    }

    /// Deploys again if the devices now have to report elsewhere.
    pub fn has_advertised(&mut self, reloads: u32, outcome: Result<SocketAddrV4>) -> Result<()> {
        if reloads != self.reloads {
            return Ok(());
        }
        self.own_lookup.end(&outcome);
        let address = outcome?;
        match self.modes.clone() {
            Some(modes) if self.address.replace(address) != Some(address) => self.converge(&modes),
            _ => Ok(()),
        }
    }
}
