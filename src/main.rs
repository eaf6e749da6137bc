//! The `labeldex` command.

fn main() -> std::process::ExitCode {
    labeldex::run_command()
}
