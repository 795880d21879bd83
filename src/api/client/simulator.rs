//! The simulator, for the tests of a program that uses the client.

use super::Generation;
use crate::error::Result;
use crate::iec61499::standard::Dialect;
use crate::simulator::{self, Quirks};
use std::net::{Ipv4Addr, SocketAddr};

/// An empty device on a free port of loopback, which runs until it is dropped.
///
/// It is not FORTE. It speaks the management protocol, runs the common standard blocks, and refuses the rest.
pub struct Simulator(simulator::Simulator);

impl std::fmt::Debug for Simulator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Simulator").finish_non_exhaustive()
    }
}

impl Simulator {
    /// Starts one that answers as this generation of FORTE does.
    pub async fn start(generation: Generation) -> Result<Self> {
        let dialect = match generation {
            Generation::V2 => Dialect::V2,
            Generation::V3 => Dialect::V3,
        };
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let started = simulator::Simulator::start(address, dialect, None, Quirks::default());
        started.await.map(Self)
    }

    /// Its management address, for [`Client::connect`](super::Client::connect).
    pub fn address(&self) -> String {
        self.0.address.to_string()
    }
}
