//! The `car` preset with an HDL-32E, measured from outside its process: `cargo bench --bench live`

use std::net::{Ipv4Addr, UdpSocket};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use clearway::internals::config::Sources;
use clearway::internals::geometry::Stamp;
use clearway::internals::sim::Rig;
use clearway::internals::sim::devices::{Channel, emulators};
use clearway::internals::sim::scenes::SCENES;
use clearway::internals::system::{Link, UdpReceiver, now, sleep_until};
use clearway::protocol::{Layer, Message, Role, decode};

const SECONDS: f64 = 30.0;
/// Sweeps before this are not counted: the pose is starting and the memory is being touched.
const WARM_S: f64 = 2.0;
const CUT_AZIMUTH: u16 = 18_000;

fn free_port() -> Result<std::net::SocketAddr> {
    Ok(UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?)
}

/// The seconds of processor time, and the most megabytes resident.
fn usage(process: u32) -> Result<[f64; 2]> {
    let read = |name: &str| std::fs::read_to_string(format!("/proc/{process}/{name}"));
    let ticks: f64 = read("stat")?.split(' ').skip(13).take(2).flat_map(str::parse::<f64>).sum();
    let kilobytes = read("status")?
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse::<f64>().ok());
    Ok([ticks / 100.0, kilobytes.context("no VmHWM")? * 1.024 / 1000.0])
}

fn main() -> Result<()> {
    let (mut lidar_only, scene) = (Sources::default().load()?, Arc::new((SCENES[0].build)()));
    let mut others = lidar_only.clone();
    others.sensors.remove("lidar");
    lidar_only.sensors.retain(|name, _| name == "lidar");
    // The rays are cast beforehand, so that the simulation does not compete with the pipeline.
    let (mut lidar, mut packets) = (emulators(&lidar_only, &scene, 1)?.remove(0), Vec::new());
    while lidar.due_s() < SECONDS {
        let t_s = lidar.due_s();
        lidar.emit(&mut |channel, bytes| packets.extend((channel == Channel::Main).then(|| (t_s, bytes.to_vec()))));
    }

    let (mut rig, output, input) = (Rig::new(&others, &scene, 1)?, free_port()?, free_port()?);
    let (mut receiver, mut buffer) = (UdpReceiver::open(output, None)?, [0; 2048]);
    let mut pipeline = Command::new(env!("CARGO_BIN_EXE_clearway"))
        .args(format!("run --output {output} --set commands.listen= --set sensors.lidar.link=udp://{input}").split(' '))
        .args(rig.links.iter().map(|link| format!("--set={}={}", link.key, link.value)))
        .stderr(Stdio::null())
        .spawn()?;
    receiver.read(&mut buffer, Duration::from_secs(10))?.context("the pipeline sent nothing")?;

    let (start, sent, [cpu_before_s, _]) = (rig.start(), packets.len(), usage(pipeline.id())?);
    let player = std::thread::spawn(move || {
        let (socket, mut sweep_ends, mut last_azimuth) =
            (UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?, Vec::new(), CUT_AZIMUTH);
        for (t_s, packet) in packets {
            sleep_until(start.plus_s(t_s));
            let azimuth = u16::from_le_bytes([packet[1102], packet[1103]]);
            sweep_ends.extend(
                (std::mem::replace(&mut last_azimuth, azimuth) < CUT_AZIMUTH && azimuth >= CUT_AZIMUTH).then(now),
            );
            socket.send_to(&packet, input)?;
        }
        std::io::Result::Ok(sweep_ends)
    });
    let (mut tiles, mut sensors) = ([Vec::new(), Vec::new()], Vec::new());
    while now().since(start) < SECONDS + 0.4 {
        let Some(received) = receiver.read(&mut buffer, Duration::from_millis(50))? else { continue };
        match decode(&buffer[..received.len])? {
            (header, Message::Grid(tile)) if tile.layer == Layer::Terrain => {
                for (times, is_own) in tiles.iter_mut().zip([tile.part == 0, tile.part + 1 == tile.parts]) {
                    times.extend(is_own.then_some((Stamp(header.time_ns), received.arrived)));
                }
            }
            (_, Message::Health(health)) if health.part == 0 => sensors = health.components,
            _ => {}
        }
    }
    let [cpu_s, megabytes] = usage(pipeline.id())?;
    pipeline.kill().and_then(|()| pipeline.wait())?;

    let sweep_ends = player.join().ok().context("the player failed")??;
    for (name, times) in ["first", "last"].into_iter().zip(tiles) {
        let latency_ms = |end: &Stamp| {
            let tile = times.iter().find(|(time, _)| time.since(*end).abs() < 0.05);
            tile.map_or(f64::INFINITY, |(_, arrived)| arrived.since(*end) * 1000.0)
        };
        let mut all_ms: Vec<_> = sweep_ends.iter().filter(|end| end.since(start) > WARM_S).map(latency_ms).collect();
        all_ms.sort_by(f64::total_cmp);
        let [median, worst] = [50, 99].map(|percent| all_ms[all_ms.len() * percent / 100]);
        println!(
            "last packet to the grid's {name} tile: {median:.2} ms median, {worst:.2} ms at the 99th percentile, of a 100 ms sweep"
        );
    }
    let lidar =
        sensors.iter().find(|sensor| sensor.role == Role::Sensor && sensor.name == "lidar").context("no health")?;
    println!("{sent} packets sent: {} dropped, {} wrong, {} stale", lidar.dropped, lidar.wrong, lidar.stale);
    println!("{:.1}% of a core, {megabytes:.0} MB at most", 100.0 * (cpu_s - cpu_before_s) / SECONDS);
    Ok(())
}
