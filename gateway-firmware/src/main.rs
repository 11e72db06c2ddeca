fn main() -> std::process::ExitCode {
    wayside_gateway::main()
}
