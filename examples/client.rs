//! Builds a counter on the simulator, fires it, and runs into one of the client's guards.
//!
//! `cargo run --no-default-features --example client`

use forte_contracts::client::{Client, Generation, Simulator};
use forte_contracts::{Error, ErrorKind};
use std::time::Duration;

#[tokio::main]
async fn main() -> Result<(), Error> {
    let device = Simulator::start(Generation::V3).await?;
    let mut client = Client::connect(&device.address()).await?;
    client.create_resource("RES").await?;
    client.create_block("RES", "Wait", "E_DELAY").await?;
    client.create_block("RES", "Parts", "E_CTU").await?;
    client.connect_pins("RES", "Wait.EO", "Parts.CU").await?;
    client
        .write("RES", "Wait.DT", Duration::from_millis(20))
        .await?;
    client.start_resource("RES").await?;

    client.trigger("RES", "Wait.START").await?;
    while client.read::<u16>("RES", "Parts.CV").await? == 0 {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    println!("one part has been counted");

    // FORTE 3.1 would answer this slip by stopping the whole resource.
    let error = client
        .stop_block("RES", "Prats")
        .await
        .expect_err("there is no such block");
    assert_eq!(error.kind(), ErrorKind::Harmful);
    println!("{error}");
    Ok(())
}
