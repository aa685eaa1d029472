//! The command line.

fn main() -> std::process::ExitCode {
    occfuse::cli::main()
}
