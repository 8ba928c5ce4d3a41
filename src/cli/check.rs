//! `clearway check`

use anyhow::Result;

use super::options::Options;
use super::say;
use crate::config::reference;

#[derive(clap::Args)]
pub struct Args {
    /// Print every setting with its default, range and meaning instead
    #[arg(long)]
    reference: bool,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    if args.reference {
        return Ok(say(reference().trim_end())?);
    }
    let config = options.load()?;
    tracing::info!("the config is valid");
    let text = if options.json { serde_json::to_string(&config)? } else { toml::to_string(&config)? };
    Ok(say(text.trim_end())?)
}
