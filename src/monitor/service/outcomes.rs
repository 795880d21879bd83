//! Hands the outcomes of work on the devices to the engine.

use super::Service;
use crate::error::{Error, Result};
use crate::monitor::devices::Done;
use crate::monitor::engine::job::Ending;

impl Service {
    /// Whether this ends the monitor. Only the very first attempts can, by showing the plant file to be wrong.
    fn is_fatal(&self, error: &Error) -> bool {
        self.is_holding && (error.is_lasting() || !self.options.is_patient)
    }

    pub(super) fn take(&mut self, done: Done) -> Result<()> {
        let now = self.now().monotonic;
        match done {
            Done::Converged(outcome) => {
                self.dispatcher.converged(outcome.is_ok());
                match outcome {
                    Ok(equipped) if self.ready.is_some() => {
                        for device in equipped {
                            self.engine.lose_device(&device, now);
                        }
                    }
                    Ok(_) => {}
                    Err(error) if self.is_fatal(&error) => return Err(error),
                    // Each device is now tried by itself, and says what it is waiting for.
                    Err(error) => tracing::debug!("{error}"),
                }
            }
            Done::Restored(device, outcome) => {
                if self.dispatcher.restored(&device, &outcome) {
                    self.engine.redeployed(&device, now);
                } else if matches!(outcome, Ok(true)) {
                    self.engine.lose_device(&device, now);
                }
            }
            Done::Resolved(device, outcome) => {
                self.dispatcher.has_resolved(&device, &outcome);
                if let Ok(senders) = outcome {
                    self.engine.set_senders(&device, &senders);
                    self.senders.insert(device, senders);
                }
            }
            Done::Advertised { reloads, outcome } => {
                if let Err(error) = self.dispatcher.has_advertised(reloads, outcome)
                    && self.is_fatal(&error)
                {
                    return Err(error);
                }
            }
            Done::Checked {
                location,
                reloads,
                outcome,
            } => {
                self.dispatcher.has_checked(&location, reloads, &outcome);
                if let Err(error) = outcome
                    && self.is_fatal(&error)
                {
                    return Err(error);
                }
            }
            Done::Asked(device) => self.dispatcher.asked(device),
            Done::Read(observer, value) => {
                self.dispatcher.has_read(&observer);
                if let Some(value) = value {
                    self.engine.assume(&observer, value, now);
                }
            }
            Done::Seen(location, sight, at) => {
                self.engine
                    .see(&location, &sight, self.monotonic(at), self.now());
            }
            Done::Clock(location, run, bracket) => {
                let bracket = bracket.map(|each| {
                    (
                        each.stamp,
                        [each.after, each.before].map(|at| self.monotonic(at)),
                    )
                });
                self.engine.fix_clock(&location, run, bracket, self.now());
                self.dispatcher.has_read_clock(location, bracket.is_some());
            }
            Done::HeadStarts(location, run, read) => {
                self.engine
                    .take_head_starts(&location, run, &read, self.now());
                self.dispatcher.has_read_head_starts(&location);
            }
            Done::Looked(location, is_stalled) => self.dispatcher.looked(location, is_stalled),
            Done::Verified(contract, found) => {
                self.engine.verify(&contract, &found, self.now());
                self.dispatcher.has_verified(contract, &found);
            }
            Done::Recorded(job, None) => self.dispatcher.act(job),
            Done::Recorded(job, Some(why)) => {
                let ending =
                    Ending::not_begun(format_args!("it could not be recorded first: {why}"));
                self.engine.job_ended(&job, &ending, now);
            }
            Done::Job(job, ending) => self.engine.job_ended(&job, &ending, now),
        }
        Ok(())
    }
}
