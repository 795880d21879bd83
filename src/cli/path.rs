//! The flags that name a path, which `watch` and `init` share.

use super::output::remark;
use crate::discovery::request::{Ends, Request};
use crate::discovery::sources::Application;
use crate::error::Result;
use std::time::Duration;

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// Project folders, .sys or .fboot files, or devices as host:port. A file and the device that runs it go together
    #[arg(required = true, value_name = "SOURCE")]
    pub sources: Vec<String>,
    /// Where items begin: Block.PIN, with DEVICE/RESOURCE/ in front where that is ambiguous. May be repeated
    #[arg(long, value_name = "PIN")]
    pub from: Vec<String>,
    /// Where they have to arrive. May be repeated
    #[arg(long, value_name = "PIN")]
    pub to: Vec<String>,
    /// The deadline, such as 1730ms
    #[arg(long, value_name = "T", value_parser = limit)]
    pub within: Option<Duration>,
    /// Two blocks or pins whose connection the sources do not show. May be repeated
    #[arg(long, value_name = "SENDER=RECEIVER", value_parser = link)]
    link: Vec<(String, String)>,
}

fn limit(text: &str) -> Result<Duration, String> {
    let limit = crate::input::quantity::duration(text)?;
    Some(limit)
        .filter(|limit| limit.as_micros() > 0)
        .ok_or("no item takes no time at all".into())
}

fn link(text: &str) -> Result<(String, String), String> {
    let ends = text
        .split_once('=')
        .filter(|(sender, receiver)| !sender.is_empty() && !receiver.is_empty());
    let (sender, receiver) = ends.ok_or("write the two blocks as SENDER=RECEIVER")?;
    Ok((sender.into(), receiver.into()))
}

impl Arguments {
    pub fn has_both_ends(&self) -> bool {
        !self.from.is_empty() && !self.to.is_empty()
    }

    /// In milliseconds.
    pub fn limit(&self) -> Option<f64> {
        self.within.map(|within| within.as_secs_f64() * 1e3)
    }

    /// Reads the sources and finds the pins. `name` is that of the plant whose idle taps may be on the devices.
    pub async fn find(&self, name: &str) -> Result<Ends> {
        let request = Request {
            from: self.from.clone(),
            to: self.to.clone(),
            links: self.link.clone(),
        };
        let ends = request.find_in(Application::read(&self.sources, name).await?)?;
        for note in &ends.notes {
            remark(&format!("note: {note}"));
        }
        Ok(ends)
    }

    pub fn heading(&self) -> String {
        format!(
            "From {} to {}, as found in {}.",
            self.from.join(", "),
            self.to.join(", "),
            self.sources.join(", ")
        )
    }
}
