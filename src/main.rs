//! The `viewmap` command.

fn main() -> std::process::ExitCode {
    viewmap::cli::main()
}
