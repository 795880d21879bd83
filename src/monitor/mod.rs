//! The service: reports in; events, journal, HTTP and MQTT out. Each part imports only those after it.
//!
//! | Part | Job |
//! |---|---|
//! | [`service`] | Starts the others, and runs the loop between them |
//! | [`devices`] | Work on management ports, and looking names up |
//! | [`engine`] | From reports to events and recovery jobs. Pure |
//! | [`http`] | The dashboard, metrics and health |
//! | [`mqtt`] | Publishing, and hearing other monitors |
//! | [`journal`] | Storing events, and reading them back |
//! | [`status`] | The present state, for people |
//! | [`event`] | What the monitor tells the world |

mod devices;
mod engine;
pub mod event;
#[cfg(test)]
mod ground_truth;
mod http;
pub mod journal;
mod mqtt;
pub mod service;
pub mod status;
