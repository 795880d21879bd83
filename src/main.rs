fn main() -> std::process::ExitCode {
    forte_contracts::run()
}
