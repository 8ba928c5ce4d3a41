//! The command line: one file per command.

mod calibrate;
mod check;
mod classify;
mod cloud;
mod decode;
mod demo;
mod first_goal;
mod fuse;
mod journal;
mod listen;
mod manuals;
mod map;
mod options;
mod placement;
mod plan;
mod reconstruct;
mod recording;
mod replay;
mod run;
mod save_map;
mod send;
mod signer;
mod sim;
mod view;

use std::ffi::OsString;
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Context;
use clap::{CommandFactory, FromArgMatches, Parser};
use tracing::Level;

pub use self::options::Options;
#[cfg(feature = "internals")]
pub use self::recording::{Playlist, Selection};
use crate::config::ConfigError;
use crate::system::logs_to_journal;

/// How often a command that waits looks for a signal.
const WATCH_PERIOD_S: f64 = 0.05;

/// Raw sensor bytes in; a pose, a map of drivable space and a path out over UDP.
#[derive(Parser)]
#[command(name = "clearway", version, arg_required_else_help = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Subcommand)]
enum Command {
    /// A simulated vehicle and the live pipeline, with nothing to set up
    Demo(demo::Args),
    /// The live pipeline
    Run(run::Args),
    /// A recording through the same pipeline
    Replay(replay::Args),
    /// Validate the config, and print the settings that result; or probe the sensors
    Check(check::Args),
    /// Print the messages that arrive on a port
    Listen(listen::Args),
    /// Show the messages that arrive on a port in a browser, and set goals and settings there
    View(view::Args),
    /// Give a running pipeline a goal, or change its settings
    Send(send::Args),
    /// Emulated devices alone, on loopback ports and pseudo-terminals
    Sim(sim::Args),
    /// Print a sensor's recording as CSV
    Decode(decode::Args),
    /// Give each point of some clouds its terrain class
    Classify(classify::Args),
    /// Measure where sensors sit, and a camera's intrinsics
    Calibrate(calibrate::Args),
    /// Work out a trajectory from IMU and GNSS files, or from clouds
    Fuse(fuse::Args),
    /// Build a 3D occupancy map from clouds
    Map(map::Args),
    /// Find paths on a map file
    Plan(plan::Args),
    /// Describe, convert or filter point cloud files
    Cloud(cloud::Args),
    /// Merge recordings into one coloured, georeferenced cloud
    Reconstruct(reconstruct::Args),
    /// Write the man pages and the shell completions
    Manuals(manuals::Args),
}

/// Runs the command line of this process. The status is 0 when done, 1 on failure, and 2 for bad usage or config.
pub fn main() -> ExitCode {
    let cli = Cli::command();
    let words = commands_first(&cli, std::env::args_os().collect());
    let Cli { command, options } =
        Cli::from_arg_matches(&cli.get_matches_from(words)).unwrap_or_else(|error| error.exit());
    let level = if options.quiet { Level::ERROR } else { Level::INFO };
    let log = tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(level).log_internal_errors(false);
    if logs_to_journal() {
        log.event_format(journal::Format).init();
    } else {
        log.with_target(false).without_time().init();
    }

    let result = match command {
        Command::Demo(args) => demo::run(&args, &options),
        Command::Run(args) => run::run(&args, &options),
        Command::Replay(args) => replay::run(&args, &options),
        Command::Check(args) => check::run(&args, &options),
        Command::View(args) => view::run(&args, &options),
        Command::Listen(args) => listen::run(&args, &options),
        Command::Send(args) => send::run(&args, &options),
        Command::Sim(args) => sim::run(&args, &options),
        Command::Decode(args) => decode::run(&args, &options),
        Command::Fuse(args) => fuse::run(&args, &options),
        Command::Calibrate(args) => calibrate::run(&args, &options),
        Command::Classify(args) => classify::run(&args, &options),
        Command::Map(args) => map::run(&args, &options),
        Command::Plan(args) => plan::run(&args, &options),
        Command::Reconstruct(args) => reconstruct::run(&args, &options),
        Command::Cloud(args) => cloud::run(&args, &options),
        Command::Manuals(args) => manuals::run(&args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever reads a stream of ours has had enough, as `head` does.
        Err(error) if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            tracing::error!("{error:#}");
            ExitCode::from(if error.is::<ConfigError>() { 2 } else { 1 })
        }
    }
}

/// Moves the command's name ahead of the common flags. Otherwise a `--set` after it would drop those before it.
fn commands_first(cli: &clap::Command, mut words: Vec<OsString>) -> Vec<OsString> {
    let (mut command, mut names, mut at) = (cli, 1, 1);
    while let Some(word) = words.get(at).and_then(|word| word.to_str()) {
        let name = word.strip_prefix("--").and_then(|flag| flag.split('=').next());
        if let Some(flag) = cli.get_arguments().find(|flag| name.is_some() && flag.get_long() == name) {
            at += 1 + usize::from(flag.get_action().takes_values() && !word.contains('='));
        } else if let Some(inner) = command.find_subcommand(word) {
            words[names..=at].rotate_right(1);
            (command, names, at) = (inner, names + 1, at + 1);
        } else {
            break;
        }
    }
    words
}

/// An error in how a command was called, which ends with status 2.
fn usage(text: impl Into<String>) -> anyhow::Error {
    ConfigError(text.into()).into()
}

/// Prints a line of results. If the reader has gone the command goes on, since it may still have files to write.
fn say(line: impl std::fmt::Display) -> io::Result<()> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written,
    }
}

/// Refuses an output that would replace an input, or that could not be written once the work is done.
fn check_output(output: &Path, inputs: impl IntoIterator<Item = impl AsRef<Path>>) -> anyhow::Result<()> {
    let (name, existing) = (output.display(), output.canonicalize().ok());
    if existing.is_some() && inputs.into_iter().any(|input| input.as_ref().canonicalize().ok() == existing) {
        return Err(usage(format!("writing {name} would overwrite an input; give it another name")));
    }
    anyhow::ensure!(!output.is_dir(), "cannot write {name}: it is a folder; give a file's name");
    anyhow::ensure!(output.with_file_name(".").is_dir(), "cannot write {name}: its folder does not exist");
    Ok(())
}

/// Writes a config for the user to edit, and so never over one.
fn write_new(path: &Path, text: &str) -> anyhow::Result<()> {
    let written = std::fs::File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes()));
    written.with_context(|| format!("cannot write {} as a new file", path.display()))
}
