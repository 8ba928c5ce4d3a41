//! The example consumers, on the real binary's datagrams with some dropped, damaged and out of order.

use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::net::UdpSocket;
use std::process::Command;

use clearway::protocol::{Class, Datagram, Header, Layer, Message, Object, Objects, decode};

use crate::protocol::with;
use crate::support::{Consumer, Running, clearway, record_scene, succeeds, write_pcap};

/// The datagrams of a replay of a car that stands still.
fn run_of(kind: &str, valid_s: f64) -> Vec<Vec<u8>> {
    let (folder, consumer) = (tempfile::tempdir().unwrap(), Consumer::new());
    let capture = folder.path().join("a.pcap");
    write_pcap(&capture, &record_scene("street", kind, 0.35));
    let settings =
        format!("--range 6 --set output.valid_s={valid_s} --set terrain.far=false --set odometry.enabled=false");
    succeeds(
        clearway(&format!("replay --sensor {kind} --speed max {settings} --output {}", consumer.address)).arg(capture),
    );
    consumer.drain()
}

fn check(client: &mut Command) {
    let mut client = Running::spawn(client.arg("0"));
    let mut lines = BufReader::new(client.child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let address = lines.next().unwrap().strip_prefix("listening on ").unwrap().to_owned();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let send = |datagrams: &[Vec<u8>]| datagrams.iter().for_each(|datagram| drop(socket.send_to(datagram, &address)));

    let (first_run, mut delivered, mut newest, mut lost) = (run_of("hdl32e", 5.0), Vec::new(), HashMap::new(), 0);
    for (index, datagram) in first_run.iter().enumerate() {
        match decode(datagram).unwrap().1 {
            Message::Grid(tile) if index % 5 == 0 && tile.part > 8 && tile.part + 1 < tile.parts => {
                lost += 1;
                delivered.extend(
                    (index % 10 == 0).then(|| [&datagram[..100], &[!datagram[100]], &datagram[101..]].concat()),
                );
                continue;
            }
            Message::Grid(tile) if tile.layer == Layer::Terrain => {
                let drivable = tile.cells().filter(|(_, class)| *class == Class::Drivable).count();
                newest.entry(tile.update).or_insert_with(Vec::new).push(drivable);
            }
            _ => {}
        }
        delivered.push(datagram.clone());
    }
    delivered[10..].chunks_mut(7).for_each(<[_]>::reverse);
    send(&delivered);
    let tiles = &newest[newest.keys().max().unwrap()];
    let expected = format!("map tiles={} drivable={} lost={lost}", tiles.len(), tiles.iter().sum::<usize>());
    let until_stale: Vec<_> = lines
        .by_ref()
        .skip_while(|line| !line.starts_with("map"))
        .take_while(|line| !line.starts_with("stale"))
        .collect();
    assert!(lost > 5 && until_stale.contains(&expected), "{expected}: {until_stale:?}");

    send(&run_of("vlp32c", 2.0));
    send(&first_run[..3]);
    let after: Vec<_> =
        lines.by_ref().take_while(|line| !line.starts_with("stale tiles=0 drivable=0 lost=0")).collect();
    assert_eq!(after.iter().filter(|line| *line == "restart").count(), 1, "{after:?}");

    let header = with!(Header { run_id: 1, time_ns: 1, valid_us: 5_000_000 });
    for (part, id, x_m) in [(0, 7, 9.0), (1, 8, -4.0)] {
        let object = with!(Object { id: id, centre_m: [x_m, 2.0, 0.0], velocity_mps: [1.5, -0.5, 0.0] });
        let objects = with!(Objects { part: part, parts: 2, origin_m: [100.0, 0.0, 0.0], objects: vec![object] });
        send(&[Datagram::new(&objects).unwrap().seal(&header).to_vec()]);
    }
    let line = lines.find(|line| line.contains("objects=2")).unwrap();
    assert!(line.ends_with(" objects=2 nearest=8@96.0,2.0 velocity=1.5,-0.5"), "{line}");
}

#[test]
#[ignore = "needs Python"]
fn the_python_consumer_joins_tiles_and_notices_loss_staleness_and_a_restart() {
    check(Command::new("python3").arg("examples/consumer.py"));
}

#[test]
fn the_c_consumer_joins_tiles_and_notices_loss_staleness_and_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("consumer");
    succeeds(
        Command::new("cc")
            .args("-std=c99 -O2 -Wall -Wextra -Wconversion -Werror examples/consumer.c -o".split(' '))
            .arg(&program),
    );
    check(&mut Command::new(program));
}
