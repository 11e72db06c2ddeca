fn main() -> std::process::ExitCode {
    wayside::main()
}
