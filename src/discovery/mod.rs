//! From an application, two pins and a deadline to a plant.
//!
//! ```text
//!  sources --> graph of events --> route between the pins --> outline of components --> plant file
//!                                     census of event counts --^      lesson of samples --^
//! ```
//!
//! Only [`sources`] and [`census`] talk to devices.

pub mod census;
mod habits;
pub mod hints;
pub mod lesson;
mod levels;
mod naming;
pub mod outages;
pub mod outline;
pub mod request;
pub mod route;
pub mod site;
pub mod sources;
mod spinning;
mod stretch;
#[cfg(test)]
mod tests;
pub mod text;
