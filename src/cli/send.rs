//! `clearway send`

use std::net::SocketAddr;

use anyhow::{Result, bail};

use super::options::{Options, Place, Track, assignment, track};
use super::{say, usage};
use crate::config::{Override, Sources};
use crate::planning::goal_from;
use crate::protocol::{Assignment, Frame, Message, Outcome, Request, Set, Trajectory};
use crate::runtime::{ask_run, parse_run_id};
use crate::system::resolve;

#[derive(clap::Args)]
#[command(
    after_help = "Settings may also be given with --set and the plain flags. With none, this only asks for a reply.\n\
 `clearway check --running` prints the settings in force."
)]
pub struct Args {
    /// Settings to change together, such as vehicle.max_step_m=0.1
    #[arg(value_name = "KEY=VALUE", value_parser = assignment)]
    settings: Vec<(String, String)>,
    /// Ask how navigable a trajectory is, such as "0,0 10,0 15,3", from where the vehicle is now
    #[arg(long, value_name = "POINTS", value_parser = track, allow_hyphen_values = true, conflicts_with = "settings")]
    trajectory: Option<Track>,
    /// The number that paths to the --goal will carry [default: a random one]
    #[arg(long, value_name = "N")]
    goal_id: Option<u32>,
    /// The run_id of the map that the goal was chosen on; any other run refuses the command [default: any run]
    #[arg(long, value_name = "HEX", value_parser = parse_run_id)]
    run_id: Option<u64>,
    /// Drop the goal
    #[arg(long)]
    cancel: bool,
    /// The pipeline's command address [default: commands.listen of the config]
    #[arg(long, value_name = "HOST:PORT", value_parser = resolve)]
    to: Option<SocketAddr>,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    if args.goal_id.is_some() && options.goal.is_none() {
        return Err(usage("--goal-id numbers a goal; give --goal too"));
    }
    // The flags are for the pipeline to judge; the file only says where it is, its key and what its LiDAR is called.
    let (own, general): (Vec<_>, Vec<_>) =
        options.general_overrides().into_iter().partition(|change| change.key == "commands.key_file");
    let config = Sources { preset: options.preset.clone(), file: options.config.clone(), overrides: own }.load()?;
    let to = args.to.or(config.commands.own_address()).ok_or_else(|| usage("commands.listen is empty; give --to"))?;

    let typed = args.settings.iter().map(|(key, value)| Override::new("", key, value));
    let overrides = typed.chain(general).chain(options.mount_overrides(&config)?);
    let assignments: Vec<_> = overrides
        .filter(|change| !change.source.starts_with("--goal"))
        .map(|change| Assignment { key: change.key, value: change.value.to_string() })
        .collect();
    let request = match (&args.trajectory, &options.goal, args.cancel, assignments.is_empty()) {
        (None, None, false, true) => Request::Ping,
        (None, None, false, false) => Request::Set(Set { assignments }),
        (Some(Track(points_m)), None, false, true) => {
            Request::Trajectory(Trajectory { frame: Frame::Body, points_m: points_m.clone() })
        }
        (None, Some(Place(numbers)), false, true) => {
            let frame = serde_json::from_value(options.goal_frame.as_deref().unwrap_or("odom").into())?;
            let id = args.goal_id.unwrap_or_else(|| fastrand::u32(1..));
            Request::Goal(goal_from(numbers, frame, id).map_err(usage)?)
        }
        (None, None, true, true) => Request::CancelGoal,
        _ => return Err(usage("send settings, a trajectory, a goal and --cancel one after the other")),
    };

    let reply = ask_run(to, args.run_id, request, config.commands.key()?.as_ref())?;
    if options.json {
        say(serde_json::to_string(&Message::Reply(reply.clone()))?)?;
    }
    match reply.outcome {
        Outcome::Done if options.json => Ok(()),
        Outcome::Done => Ok(say(format!("done {}", reply.text).trim_end())?),
        _ => bail!("refused: {}", reply.text),
    }
}
