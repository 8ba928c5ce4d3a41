fn main() -> std::process::ExitCode {
    clearway::main()
}
