//! Every node. The name under which this program is installed chooses which.

fn main() -> std::process::ExitCode {
    viewmap::ros::main()
}
