//! `clearway listen`

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use anyhow::{Context, Result, bail};

use super::options::{Options, seconds};
use crate::geometry::Stamp;
use crate::protocol::{Class, Header, Health, Message, State};
use crate::system::now;
use crate::viewer::Receiver;

/// Where a consumer listens.
#[derive(clap::Args)]
pub struct Port {
    /// The UDP port, or 0 for any free one
    #[arg(long, default_value_t = 17600)]
    port: u16,
    /// The local address to listen on (0.0.0.0 for all), or a multicast group to join
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    address: IpAddr,
    /// The address of the interface on which to join the group
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    interface: Ipv4Addr,
}

impl Port {
    pub fn open(&self) -> Result<Receiver> {
        let address = SocketAddr::new(self.address, self.port);
        let receiver = Receiver::bind(address, self.interface)
            .with_context(|| format!("cannot listen on {address}; is it in use?"))?;
        tracing::info!("listening on {}", receiver.address);
        Ok(receiver)
    }
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    port: Port,
    /// Print only these types
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',')]
    #[arg(value_parser = ["pose", "grid", "boundary", "obstacles", "path", "cloud", "health", "reply", "objects"])]
    types: Vec<String>,
    /// Stop after this many messages
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Stop after this many seconds; a failure if --count is not reached by then
    #[arg(long, value_name = "S", value_parser = seconds)]
    duration: Option<f64>,
}

#[derive(serde::Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    message: &'a Message,
    #[serde(flatten)]
    header: &'a Header,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let mut receiver = args.port.open()?;
    let (address, end) = (receiver.address, args.duration.map_or(Stamp::NEVER, |seconds| now().plus_s(seconds)));
    let is_wanted =
        |message: &Message| args.types.is_empty() || args.types.iter().any(|name| name == type_name(message));
    let mut printed = 0;
    while args.count != Some(printed) && now() < end {
        if let Some((header, message)) = receiver.receive()?.filter(|(_, message)| is_wanted(message)) {
            printed += 1;
            let line = match options.json {
                true => serde_json::to_string(&Line { message: &message, header: &header })?,
                false => describe(&header, &message),
            };
            writeln!(io::stdout(), "{line}")?;
        }
    }
    match args.count {
        Some(count) if printed < count => {
            bail!("only {printed} of {count} messages came; is a pipeline sending to {address}?")
        }
        _ => Ok(()),
    }
}

fn type_name(message: &Message) -> &'static str {
    match message {
        Message::Pose(_) => "pose",
        Message::Grid(_) => "grid",
        Message::Boundary(_) => "boundary",
        Message::Obstacles(_) => "obstacles",
        Message::Path(_) => "path",
        Message::Cloud(_) => "cloud",
        Message::Health(_) => "health",
        Message::Reply(_) => "reply",
        Message::Objects(_) => "objects",
        Message::Command(_) => "command",
    }
}

/// The overall state, and the components that are not well.
pub fn describe_health(health: &Health) -> String {
    let unwell = health.components.iter().filter(|component| component.state != State::Ok);
    unwell.fold(format!("{:?}", health.state), |text, component| {
        format!("{text}, {} {:?}", component.name.escape_debug(), component.state)
    })
}

fn describe(header: &Header, message: &Message) -> String {
    let content = match message {
        Message::Pose(pose) => {
            format!("{:.2?} m, {:.7}° {:.7}°, {:?}", pose.position_m, pose.lat_deg, pose.lon_deg, pose.quality)
        }
        Message::Grid(tile) => {
            let count = |class: Class| tile.cells().filter(|(_, found)| *found == class).count();
            let (drivable, obstacle, [x, y, _]) = (count(Class::Drivable), count(Class::Obstacle), tile.origin_m);
            let place =
                format!("{:?} {}, tile {} of {}", tile.layer, tile.update, u32::from(tile.part) + 1, tile.parts);
            format!("{place} at ({x:.1}, {y:.1}) in {:?}: {drivable} drivable, {obstacle} obstacle", tile.frame)
        }
        Message::Boundary(edge) => {
            format!("{:?}, {:?} {:.2} m, {} points", edge.side, edge.kind, edge.height_m, edge.points_m.len())
        }
        Message::Obstacles(obstacles) => format!("{} faces", obstacles.faces.len()),
        Message::Path(path) => {
            format!("{:?}, next {:.2?} m, {} waypoints", path.status, path.next_m, path.waypoints_m.len())
        }
        Message::Cloud(cloud) => format!("{} points", cloud.points.len()),
        Message::Health(health) => describe_health(health),
        Message::Reply(reply) => format!("{:?}: {:?}", reply.outcome, reply.text),
        Message::Objects(tracked) => format!("{} objects", tracked.objects.len()),
        Message::Command(_) => String::new(),
    };
    let (time_s, age_ms) = (Stamp(header.time_ns).as_s(), f64::from(header.age_us) / 1000.0);
    let stale = if header.remaining_us() == 0 { " STALE" } else { "" };
    format!("{time_s:.3} {:<9} #{:<6} {age_ms:5.1} ms{stale}  {content}", type_name(message), header.sequence)
}
