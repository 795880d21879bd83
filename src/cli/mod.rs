//! The command line: one file a command, and all printing.

mod check;
mod counts;
mod demo;
mod deploy;
mod device;
mod generate;
mod history;
mod init;
mod learn;
mod monitor;
mod observe;
mod output;
mod path;
mod plan;
mod push;
mod replay;
mod signals;
mod simulate;
mod sweep;
mod terminal;
mod watch;

use crate::error::{Error, Result};
use crate::iec61499::standard::Dialect;
use clap::{CommandFactory, Parser, Subcommand};
use output::Output;
use std::io::IsTerminal;
use std::process::ExitCode;
use tracing_subscriber::EnvFilter;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Exit {
    Done = 0,
    /// A device or the system failed.
    Failed = 1,
    BadInput = 2,
    NotAsRequired = 3,
}

/// A timing watchdog for IEC 61499 applications on Eclipse 4diac FORTE.
#[derive(Parser)]
#[command(
    name = "forte-contracts",
    version,
    after_help = "Exit codes: 0 done, 1 a device or the system failed, 2 bad input, 3 the plant is not as required."
)]
struct Arguments {
    /// Print JSON on stdout
    #[arg(long, global = true)]
    json: bool,
    /// Log more on stderr; -vv shows every request and reply. RUST_LOG overrides it
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the sorting line on three runtimes, with jitter, a fault and recovery
    Demo(demo::Arguments),
    /// Two pins and a deadline: find the path, attach, learn, judge every item, and clean up
    Watch(watch::Arguments),
    /// Draft a plant file from a 4diac project, a boot file, AutomationML or a live device
    Init(init::Arguments),
    /// Measure the running plant and propose means and deviations
    Learn(learn::Arguments),
    /// Work out the thresholds and show the hierarchy
    Plan(plan::Arguments),
    /// Write the observers' .fbt files, or add the observers to a boot file
    Generate(generate::Arguments),
    /// Put the observers into a 4diac project
    Push(push::Arguments),
    /// Bring the running devices to the plan
    Deploy(deploy::Arguments),
    /// Remove this plant's observers from its devices
    Undeploy(deploy::Arguments),
    /// Show where the devices differ from the plan
    Status(deploy::StatusArguments),
    /// Receive reports and judge every cycle
    Monitor(monitor::Arguments),
    /// A timing regression test: observe some cycles and exit 3 unless all hold
    Check(check::Arguments),
    /// Study the trade-off over θ and the limit, as CSV and plots
    Sweep(sweep::Arguments),
    /// Read events back from a journal
    History(history::Arguments),
    /// Judge a journal's cycles again under another plant file
    Replay(replay::Arguments),
    /// Talk to one device over the management protocol
    Device(device::Arguments),
    /// Run the simulator as a device
    Simulate(simulate::Arguments),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

fn dialect(text: &str) -> Result<Dialect, String> {
    match text.trim_start_matches('v').split('.').next() {
        Some("1" | "2") => Ok(Dialect::V2),
        Some("3") => Ok(Dialect::V3),
        _ => Err("choose 2 or 3".into()),
    }
}

async fn dispatch(command: Command, output: Output) -> Result<Exit> {
    match command {
        Command::Demo(arguments) => demo::run(arguments, output).await,
        Command::Watch(arguments) => watch::run(&arguments, output).await,
        Command::Init(arguments) => init::run(&arguments, output).await,
        Command::Learn(arguments) => learn::run(&arguments, output).await,
        Command::Plan(arguments) => plan::run(&arguments, output),
        Command::Generate(arguments) => generate::run(&arguments, output),
        Command::Push(arguments) => push::run(&arguments, output),
        Command::Deploy(arguments) => deploy::deploy(&arguments, output).await,
        Command::Undeploy(arguments) => deploy::undeploy(&arguments, output).await,
        Command::Status(arguments) => deploy::status(&arguments, output).await,
        Command::Monitor(arguments) => monitor::run(arguments, output).await,
        Command::Check(arguments) => check::run(&arguments, output).await,
        Command::Sweep(arguments) => sweep::run(&arguments, output),
        Command::History(arguments) => history::run(&arguments, output),
        Command::Replay(arguments) => replay::run(&arguments, output),
        Command::Device(arguments) => device::run(arguments, output).await,
        Command::Simulate(arguments) => simulate::run(&arguments, output).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(
                shell,
                &mut Arguments::command(),
                "forte-contracts",
                &mut script,
            );
            output::print(&String::from_utf8_lossy(&script)).map(|()| Exit::Done)
        }
    }
}

/// Runs the `forte-contracts` command with this process's arguments.
pub fn run() -> ExitCode {
    let Arguments {
        json,
        verbose,
        command,
    } = Arguments::parse();
    let level = ["info", "debug", "trace"][usize::from(verbose.min(2))];
    let filter = EnvFilter::try_from_default_env()
        .unwrap_or_else(|_| EnvFilter::new(format!("forte_contracts={level}")));
    // Through a bounded queue, so that a stderr that nobody reads cannot hold up the monitor.
    let (log, flush) = tracing_appender::non_blocking::NonBlockingBuilder::default()
        .buffered_lines_limit(8192)
        .finish(std::io::stderr());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(log)
        .with_target(false)
        .with_ansi(std::io::stderr().is_terminal())
        .try_init()
        .ok();
    // These only exchange requests and replies, and a second thread would add a wake-up to each.
    let runtime = if matches!(
        command,
        Command::Deploy(_) | Command::Undeploy(_) | Command::Status(_)
    ) {
        tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
    } else {
        tokio::runtime::Builder::new_multi_thread()
            .worker_threads(2)
            .enable_all()
            .build()
    };
    let outcome = runtime
        .map_err(|cause| Error::system(format!("cannot start: {cause}")))
        .and_then(|runtime| {
            let outcome = runtime.block_on(dispatch(command, Output { json }));
            runtime.shutdown_background();
            outcome
        });
    drop(flush);
    let exit = outcome.unwrap_or_else(|error| {
        output::remark(&format!("error: {error}"));
        if error.is_bad_input() {
            Exit::BadInput
        } else {
            Exit::Failed
        }
    });
    ExitCode::from(exit as u8)
}
