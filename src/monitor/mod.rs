//! The service: reports in; events, journal, HTTP and MQTT out.

mod alarms;
pub mod board;
mod clock_reading;
mod contract;
mod engine;
pub mod event;
mod feed;
#[cfg(test)]
mod ground_truth;
mod http;
mod intake;
pub mod journal;
mod keeper;
mod metrics;
mod mqtt;
pub mod outlet;
mod peers;
mod ports;
mod probe;
pub mod replay;
pub mod service;
mod uplink;
mod wiring;
