//! Scenarios through the binary, one a file. `FORTE_CONTRACTS_RUNTIME` says what they run against: see
//! `docs/testing.md`.

#[macro_use(apply)]
extern crate macro_rules_attribute;

#[macro_use]
mod support;

mod assumptions;
mod boot_file;
mod check_and_learn;
mod computing;
mod demo;
mod deployment;
mod device_commands;
mod endurance;
mod harmless;
mod hops;
mod interruption;
mod journal;
mod leaving;
mod library;
mod mqtt;
mod overlap;
mod power;
mod pushed_project;
mod quiet;
mod reboot;
mod recorded_exchanges;
mod recovery;
mod restarts;
mod routes;
mod scale;
mod service;
mod starting;
mod unreliable_network;
mod upgrade;
mod values;
mod verdicts;
mod watch;
