//! `clearway manuals`

use std::fs::create_dir_all;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;

/// Where each shell looks, below a `share` folder.
const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions"),
    (Shell::Zsh, "zsh/vendor-completions"),
    (Shell::Fish, "fish/vendor_completions.d"),
];

#[derive(clap::Args)]
pub struct Args {
    /// The `share` folder to put them under, such as ~/.local/share
    #[arg(value_name = "FOLDER")]
    share: PathBuf,
}

pub fn run(args: &Args) -> Result<()> {
    write(&args.share).with_context(|| format!("cannot write under {}", args.share.display()))
}

fn write(share: &Path) -> std::io::Result<()> {
    let folder = |below: &str| create_dir_all(share.join(below)).map(|()| share.join(below));
    clap_mangen::generate_to(Cli::command(), folder("man/man1")?)?;
    for (shell, below) in COMPLETIONS {
        clap_complete::generate_to(shell, &mut Cli::command(), "clearway", folder(below)?)?;
    }
    Ok(())
}
