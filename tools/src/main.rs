//! The `driftless` command.

fn main() -> std::process::ExitCode {
    driftless_cli::main()
}
