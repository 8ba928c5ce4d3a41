//! `clearway view`

use std::net::SocketAddr;

use anyhow::{Context, Result};

use super::listen::Port;
use super::options::Options;
use super::say;
use crate::config::Config;
use crate::runtime::ask_run;
use crate::system::{Signals, resolve};
use crate::viewer::{Ask, Viewer};

pub const PAGE_PORT: u16 = 17602;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    port: Port,
    /// The loopback TCP port of the page, or 0 for any free one
    #[arg(long, value_name = "PORT", default_value_t = PAGE_PORT)]
    page_port: u16,
    /// Where to send goals and settings [default: commands.listen of the config]
    #[arg(long, value_name = "HOST:PORT", value_parser = resolve)]
    to: Option<SocketAddr>,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let (config, signals) = (options.load()?, Signals::install()?);
    let mut receiver = args.port.open()?;
    let ask = asker(&config, args.to)?;
    let viewer = Viewer::start(args.page_port, config, ask)
        .with_context(|| format!("cannot serve the page on port {}; give another --page-port", args.page_port))?;
    let url = format!("http://{}/", viewer.address);
    say(if options.json { serde_json::json!({ "url": url }).to_string() } else { url })?;
    while !signals.should_stop() {
        if let Some((header, message)) = receiver.receive()? {
            viewer.absorb(&header, message);
        }
    }
    Ok(())
}

/// Sends the page's commands to `to`, or else to where the config takes them.
pub fn asker(config: &Config, to: Option<SocketAddr>) -> Result<Ask> {
    let (to, key) = (to.or(config.commands.own_address()), config.commands.key()?);
    Ok(Box::new(move |run_id, request| {
        ask_run(to.context("commands.listen is empty; start the viewer with --to")?, run_id, request, key.as_ref())
    }))
}
