//! The right to use the devices' management ports.

use std::sync::Arc;
use tokio::sync::{Mutex, OwnedMutexGuard};

/// Holding it is the right to use the port.
///
/// FORTE can lose its client's request when a second client knocks, so the service never knocks on itself.
pub type Port = Arc<Mutex<()>>;

/// Keeps the service off all management ports until it is dropped.
pub type Reservation = Vec<OwnedMutexGuard<()>>;

/// Those of all devices, in the one order in which they may be taken.
#[derive(Clone)]
pub struct Ports(pub(super) Vec<Port>);

impl Ports {
    /// Waits for the work that is under way.
    pub async fn reserve(&self) -> Reservation {
        let mut held = Reservation::new();
        for port in &self.0 {
            held.push(port.clone().lock_owned().await);
        }
        held
    }
}
