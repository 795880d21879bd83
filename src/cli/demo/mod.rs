//! `demo`: the sorting line on three runtimes, through the same code as every other command.

mod rig;

use super::Exit;
use super::output::{Narrator, Output, TIME_OF_DAY, print, remark};
use super::signals::Signals;
use crate::api::summary::PlanSummary;
use crate::deploy::session::{Depth, Site};
use crate::deploy::stations::Stations;
use crate::error::{Error, Result};
use crate::forte::client::Client;
use crate::forte::{boot, guarded};
use crate::input::source::Source;
use crate::monitor::event::Event;
use crate::monitor::journal::recorder::Printout;
use crate::monitor::service::{Monitor, Options};
use crate::plant::model::Plant;
use crate::plant::plan::Plan;
use crate::resilience::judge::Verdict;
use rig::{Link, Ports, Runtime, start};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::mpsc::UnboundedReceiver;

const PLANT: &str = include_str!("../../../forte-configs/sorting-line/plant.toml");
/// Downstream first, so that no token is sent before its receiver is there.
const BOOT_FILES: [(&str, &str); 3] = [
    (
        "ec",
        include_str!("../../../forte-configs/sorting-line/boot-3x/ec.fboot"),
    ),
    (
        "bs",
        include_str!("../../../forte-configs/sorting-line/boot-3x/bs.fboot"),
    ),
    (
        "cp",
        include_str!("../../../forte-configs/sorting-line/boot-3x/cp.fboot"),
    ),
];
const FIRST_HOP: &str = "127.0.0.1:61512";
/// An act that takes longer than this has gone wrong.
const ACT_TIMEOUT: Duration = Duration::from_secs(40);

#[derive(clap::Args)]
pub struct Arguments {
    /// Run this FORTE binary three times, in place of the simulator. FORTE listens on every interface
    #[arg(long, value_name = "BINARY")]
    forte: Option<PathBuf>,
    /// Keep the line and the dashboard running until Ctrl-C
    #[arg(long)]
    keep: bool,
}

struct Stage {
    plan: Arc<Plan>,
    batches: UnboundedReceiver<Printout>,
    /// From the colour processor to the bin selector.
    link: Link,
    narrator: Narrator,
    output: Output,
}

fn say(output: Output, text: &str) -> Result<()> {
    if output.json {
        remark(text);
        return Ok(());
    }
    print(&format!("{text}\n"))
}

impl Stage {
    /// Shows events until one is what it waits for.
    async fn until(&mut self, mut is_awaited: impl FnMut(&Event) -> bool) -> Result<()> {
        while let Some(batch) = self.batches.recv().await {
            print(&if self.output.json {
                batch.lines.clone()
            } else {
                batch
                    .records
                    .iter()
                    .map(|record| self.narrator.line(record, TIME_OF_DAY))
                    .collect()
            })?;
            if batch
                .records
                .iter()
                .filter(|record| is_awaited(&record.event))
                .count()
                > 0
            {
                return Ok(());
            }
        }
        Err(Error::system("the monitor stopped"))
    }

    async fn expect(&mut self, what: &str, is_awaited: impl FnMut(&Event) -> bool) -> Result<()> {
        let late = || {
            Error::system(format!("the demo waited in vain for {what}"))
                .help("a busy machine disturbs its timing")
        };
        tokio::time::timeout(ACT_TIMEOUT, self.until(is_awaited))
            .await
            .map_err(|_| late())?
    }

    async fn verdicts(&mut self, mut count: usize, wanted: Verdict, culprit: &str) -> Result<()> {
        self.expect(&format!("a cycle that is {}", wanted.word()), |event| {
            let is_hit = matches!(event, Event::Verdict { verdict, .. } if *verdict == wanted)
                && event.concerns(culprit);
            count = count.saturating_sub(usize::from(is_hit));
            count == 0
        })
        .await
    }

    /// The bin selector's threshold is within a timer tick of its mean, so a busy machine often passes it.
    async fn cycles_within_the_limit(&mut self, mut count: usize) -> Result<()> {
        self.expect("a cycle within the limit", |event| {
            if let Event::Verdict {
                verdict: Verdict::Met | Verdict::Absorbed,
                ..
            } = event
            {
                count = count.saturating_sub(1);
            }
            count == 0
        })
        .await
    }

    async fn write(&self, device: &str, pin: &str, literal: &str) -> Result<()> {
        let mut client = Client::connect(&self.plan.plant.devices[device].endpoint).await?;
        guarded::write(&mut client, "RES", pin, literal, false)
            .await
            .map(drop)
    }

    async fn play(&mut self, keep: bool) -> Result<()> {
        self.expect("the observers", |event| {
            matches!(event, Event::Ready { .. })
        })
        .await?;
        say(self.output, "\n1. The line runs as planned.")?;
        self.cycles_within_the_limit(3).await?;
        say(
            self.output,
            "\n2. Jitter: the bin selector takes 7 ms longer. It passes its threshold, and the root has room for that.",
        )?;
        self.write("bs", "Line.BS.DT", "T#67ms").await?;
        self.verdicts(2, Verdict::Absorbed, "BS").await?;
        self.write("bs", "Line.BS.DT", "T#60ms").await?;
        say(
            self.output,
            "\n3. A fault: the ejector sticks, and takes 300 ms.",
        )?;
        self.write("ec", "Line.Stroke.IN1", "T#300ms").await?;
        self.verdicts(1, Verdict::Violated, "EC").await?;
        say(
            self.output,
            "\n4. Recovery: the ejector tries to free itself. When that fails, the root slows the motor.",
        )?;
        self.expect(
            "the slower motor",
            |event| matches!(event, Event::Assumption { mode, .. } if **mode == *"slow"),
        )
        .await?;
        self.cycles_within_the_limit(2).await?;
        say(
            self.output,
            "\nThe ejector still sticks, and on the slower belt the contract is met again.",
        )?;
        say(
            self.output,
            "\n5. A late hop: the network holds one message up for half a second. No component is to blame.",
        )?;
        self.link.hold_up_the_next(Duration::from_millis(500));
        self.verdicts(1, Verdict::Violated, "CP -> BS").await?;
        if keep {
            self.write("ec", "Line.Stroke.IN1", "T#30ms500us").await?;
            say(
                self.output,
                "\nThe ejector is now repaired, so after a calm minute the motor speeds up again. Ctrl-C ends the demo.\n",
            )?;
            self.until(|_| false).await?;
        }
        Ok(())
    }
}

pub async fn run(Arguments { forte, keep }: Arguments, output: Output) -> Result<Exit> {
    let mut signals = Signals::listen()?;
    let failed = |cause| Error::system(format!("cannot set the demo up: {cause}"));
    let (ports, folder) = (
        Ports::free().map_err(failed)?,
        tempfile::tempdir().map_err(failed)?,
    );
    let link = Link::to(&ports.apply(FIRST_HOP)).await.map_err(failed)?;
    let plan = Arc::new(Plan::of(Plant::from_toml(
        "plant.toml",
        &ports.apply(PLANT),
    )?)?);
    let mut runtimes = Vec::new();
    for (device, text) in BOOT_FILES {
        let (runtime, mut client) = start(
            forte.as_deref(),
            &plan.plant.devices[device].endpoint,
            folder.path(),
        )
        .await?;
        runtimes.push(runtime);
        let mut text = ports.apply(text);
        if device == "cp" {
            text = text.replace(&ports.apply(FIRST_HOP), &link.address.to_string());
        }
        boot::load(
            &mut client,
            &Source::of_text(format!("{device}.fboot"), text),
        )
        .await?;
    }
    let kind = forte.map_or(
        "simulators (not FORTE; --forte runs the real one)".into(),
        |binary| format!("runs of {}", binary.display()),
    );
    say(
        output,
        &format!(
            "The sorting line is running on three {kind}.\n\n{}",
            super::plan::text(&PlanSummary::of(&plan))
        ),
    )?;
    let options = Options {
        deploy: true,
        act: true,
        journal: Some(folder.path().join("journal.sqlite")),
        outward: true,
        ..Options::default()
    };
    let (monitor, batches) = Monitor::start(plan.clone(), options).await?;
    let mut stage = Stage {
        narrator: Narrator::of(&plan.plant),
        plan: plan.clone(),
        batches,
        link,
        output,
    };
    let played = tokio::select! {
        played = stage.play(keep) => played,
        _ = signals.next() => Ok(()),
    };
    let finished = monitor.finish().await;
    let (_, removed) = Site::of(&plan.plant)
        .restore(&Stations::new(), Depth::Apply)
        .await;
    for runtime in &mut runtimes {
        if let Runtime::Forte(child) = runtime {
            child.kill().await.ok();
        }
    }
    finished.and(played).and(removed)?;
    say(
        output,
        "The observers are removed and the runtimes stopped.",
    )
    .map(|()| Exit::Done)
}
