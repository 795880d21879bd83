//! Shares out a limit among three components whose times are known, and finds a limit too tight.
//!
//! `cargo run --no-default-features --example plan`

use forte_contracts::planning::Chain;
use forte_contracts::{Error, ErrorKind};
use std::time::Duration;

fn main() -> Result<(), Error> {
    let ms = Duration::from_millis;
    for limit in [1730, 1000] {
        let chain = Chain::within(ms(limit))
            .reserve(ms(10))
            .component("Belt", ms(1547), ms(54))
            .component("Sort", ms(40), ms(8))
            .component("Eject", ms(25), ms(4));
        match chain.plan() {
            Ok(contract) => {
                for component in contract.components {
                    println!("{}: {:.1} ms", component.name, component.threshold);
                }
            }
            Err(error) if error.kind() == ErrorKind::Infeasible => println!("{error}"),
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
