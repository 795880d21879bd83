//! The topics of one monitor.

use crate::monitor::journal::Message;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

const NOT_IN_A_LEVEL: &AsciiSet = &CONTROLS.add(b'/').add(b'+').add(b'#').add(b'%').add(b'$');

pub const STATE: &str = "state";
pub const STATUS: &str = "status";
pub const RESEND: &str = "resend";
pub const ALL_EVENTS: &str = "events/#";
pub const ALARMS: &str = "events/alarm/#";
pub const VERDICTS: &str = "events/verdict/";
/// For finding out what the broker refuses.
pub const PROBE: &str = "probe";

/// A name as exactly one level of a topic.
fn level(name: &str) -> String {
    utf8_percent_encode(name, NOT_IN_A_LEVEL).to_string()
}

/// `PREFIX/NAME/`
#[derive(Debug, Clone)]
pub struct Home(String);

impl Home {
    pub fn of(prefix: &str, name: &str) -> Self {
        Self(format!("{prefix}/{}/", level(name)))
    }

    pub fn topic(&self, below: &str) -> String {
        format!("{}{below}", self.0)
    }

    pub fn topic_of(&self, message: &Message) -> String {
        let subject = message
            .subject
            .iter()
            .map(|subject| format!("/{}", level(subject)));
        self.topic(&format!(
            "events/{}{}",
            message.channel,
            String::from_iter(subject)
        ))
    }

    /// The rest of a topic, if it is one of these.
    pub fn below<'a>(&self, topic: &'a str) -> Option<&'a str> {
        topic.strip_prefix(&self.0)
    }
}
