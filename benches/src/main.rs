//! The parts of the benchmarks that have to run in Rust. `run.py` calls them and reads their JSON.

mod following;
mod managers;
mod refinement;
mod traffic;

type Outcome = Result<serde_json::Value, Box<dyn std::error::Error>>;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let result = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["refinement"] => refinement::run(),
        ["managers", trace] => managers::run(trace),
        ["following", rate] => following::run(rate.parse()?),
        ["send", plant, address, count, rate] => traffic::send(plant, address, count.parse()?, rate.parse()?),
        ["discard", address] => traffic::discard(address),
        _ => Err("usage: refinement | managers TRACE.csv | following RATE | send PLANT ADDRESS COUNT RATE | discard ADDRESS".into()),
    };
    println!("{}", result?);
    Ok(())
}
