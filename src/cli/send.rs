//! `clearway send`

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};

use super::options::{Options, Place, Track, assignment, track};
use super::{say, usage};
use crate::config::{Override, Sources};
use crate::planning::goal_from;
use crate::protocol::{
    Assignment, Command, Datagram, Frame, Header, Message, Outcome, Reply, Request, Set, Trajectory, decode,
};
use crate::system::{now, resolve};

const ATTEMPTS: u32 = 8;
const PATIENCE_S: f64 = 0.25;

#[derive(clap::Args)]
#[command(
    after_help = "Settings may also be given with --set and the plain flags. With none, this only asks for a reply."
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
    /// Drop the goal
    #[arg(long)]
    cancel: bool,
    /// The pipeline's command address [default: commands.listen of the config]
    #[arg(long, value_name = "HOST:PORT", value_parser = resolve)]
    to: Option<SocketAddr>,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    // The flags are for the pipeline to judge; the file only says where it is and what its LiDAR is called.
    let config =
        Sources { preset: options.preset.clone(), file: options.config.clone(), overrides: Vec::new() }.load()?;
    let to = args
        .to
        .or(config.commands.address().map_err(usage)?)
        .ok_or_else(|| usage("commands.listen is empty; give --to"))?;
    let typed = args.settings.iter().map(|(key, value)| Override::new("", key, value));
    let overrides = typed.chain(options.general_overrides()).chain(options.mount_overrides(&config)?);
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

    let reply = ask(to, request)?;
    if options.json {
        say(serde_json::to_string(&Message::Reply(reply.clone()))?)?;
    }
    match reply.outcome {
        Outcome::Done if options.json => Ok(()),
        Outcome::Done => Ok(say(format!("done {}", reply.text).trim_end())?),
        _ => bail!("refused: {}", reply.text),
    }
}

/// Sends a command until it is answered.
pub fn ask(to: SocketAddr, request: Request) -> Result<Reply> {
    let local: IpAddr = match to.ip() {
        ip if ip.is_loopback() => ip,
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((local, 0))?;
    socket.set_read_timeout(Some(Duration::from_secs_f64(PATIENCE_S)))?;
    let mut datagram = Datagram::new(&Command { request, ..Command::default() })
        .map_err(|error| usage(format!("{error}; send less at once")))?;
    let header = Header { run_id: fastrand::u64(1..), time_ns: now().0, ..Header::default() };
    let mut buffer = [0; 2048];
    for _ in 0..ATTEMPTS {
        socket.send_to(datagram.seal(&header), to).map_err(|error| anyhow!("cannot send to {to}: {error}"))?;
        if let Ok(Ok((_, Message::Reply(reply)))) = socket.recv(&mut buffer).map(|len| decode(&buffer[..len]))
            && reply.command_run_id == header.run_id
        {
            return Ok(reply);
        }
    }
    bail!("no reply from {to}; is the pipeline running, and is that its commands.listen?")
}
