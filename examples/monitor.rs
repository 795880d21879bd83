//! Watches a press on the simulator, slows it down, and prints the verdicts until it is blamed.
//!
//! `cargo run --example monitor`

use forte_contracts::Error;
use forte_contracts::client::{Client, Generation, Simulator};
use forte_contracts::monitoring::{self, EventKind, Monitor, Options, Verdict};
use forte_contracts::planning::Plant;
use std::time::Duration;

const PLANT: &str = r#"
format = 2
devices.plc.address = "ADDRESS"
contracts.line = { inputs = "blank", outputs = "part", limit = "150 ms" }

[components.Press]
inputs = "blank"
outputs = "part"
device = "plc"
resource = "RES"
properties.latency = { mean = "40 ms", std_dev = "10 ms", start = "Feed.EO", finish = "Press.EO" }
"#;

async fn build_line(address: &str) -> Result<(), Error> {
    let mut client = Client::connect(address).await?;
    client.create_resource("RES").await?;
    client.create_block("RES", "Feed", "E_CYCLE").await?;
    client.create_block("RES", "Press", "E_DELAY").await?;
    client
        .write("RES", "Feed.DT", Duration::from_millis(300))
        .await?;
    client
        .write("RES", "Press.DT", Duration::from_millis(40))
        .await?;
    client
        .connect_pins("RES", "START.COLD", "Feed.START")
        .await?;
    client.connect_pins("RES", "Feed.EO", "Press.START").await?;
    client.start_resource("RES").await
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let device = Simulator::start(Generation::V3).await?;
    build_line(&device.address()).await?;

    let plant = Plant::from_toml(&PLANT.replace("ADDRESS", &device.address()))?;
    let mut monitor = Monitor::start(&plant, Options::default().deploy()).await?;
    let mut judged = 0;
    while let Some(event) = monitor.next_event().await {
        let EventKind::Verdict(item) = event.kind else {
            continue;
        };
        println!(
            "item {}: {:?} {:?}",
            item.cycle, item.verdict, item.culprits
        );
        judged += 1;
        if judged == 3 {
            let mut client = Client::connect(&device.address()).await?;
            client
                .write("RES", "Press.DT", Duration::from_millis(200))
                .await?;
        } else if item.verdict == Verdict::Violated && item.culprits == ["Press"] {
            break;
        }
    }
    monitor.stop().await?;
    monitoring::undeploy(&plant).await
}
