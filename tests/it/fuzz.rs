//! Damaged files through the real binary: it may refuse them, but never panic or hang.
//! `CLEARWAY_FUZZ_ROUNDS` gives each kind of file more than the usual rounds.

use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use clearway::protocol::{Datagram, Grid, Header, Health, decode};
use fastrand::Rng;

use crate::support::{clearway, record_scene, succeeds, write_pcap, write_pcapng};

const PATIENCE: Duration = Duration::from_secs(60);
const NUMBERS: [&str; 8] = ["0", "-1", "nan", "1e308", "4294967296", "18446744073709551615", "99999", ""];

fn rounds() -> u64 {
    std::env::var("CLEARWAY_FUZZ_ROUNDS").map_or(25, |text| text.parse().unwrap())
}

/// Most damage goes to the start of the file, where the headers are.
fn damage(bytes: &mut Vec<u8>, random: &mut Rng) {
    for _ in 0..random.usize(1..4) {
        let at = (random.f64().powi(3) * bytes.len() as f64) as usize;
        let end = (at + random.usize(1..9)).min(bytes.len());
        match random.u8(..7) {
            0 => bytes.truncate(at.max(1)),
            1 => bytes[at..end].fill([0, 0xFF, 0x7F, 0x80][random.usize(..4)]),
            2 => drop(bytes.splice(at..end, bytes[at..end].repeat(random.usize(2..40)))),
            3 | 4 => {
                let first = (at..bytes.len()).find(|&index| bytes[index].is_ascii_digit()).unwrap_or(at);
                let last =
                    (first..bytes.len()).find(|&index| !b"0123456789.".contains(&bytes[index])).unwrap_or(bytes.len());
                drop(bytes.splice(first..last, random.choice(NUMBERS).unwrap().bytes().chain([b' '])));
            }
            _ => bytes[at] ^= 1 << random.u8(..8),
        }
    }
}

/// Runs a command, in which `@` stands for the folder, on damaged forms of one file there.
fn survives(folder: &Path, name: &str, arguments: &str) {
    let (path, arguments) = (folder.join(name), arguments.replace('@', folder.to_str().unwrap()));
    let whole = std::fs::read(&path).unwrap();
    succeeds(&mut clearway(&arguments));
    for seed in 0..rounds() {
        let mut bytes = whole.clone();
        damage(&mut bytes, &mut Rng::with_seed(seed));
        std::fs::write(&path, bytes).unwrap();
        let log = folder.join("log");
        let mut child =
            clearway(&arguments).stdout(Stdio::null()).stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap();
        let deadline = Instant::now() + PATIENCE;
        while child.try_wait().unwrap().is_none() && Instant::now() < deadline {
            std::thread::park_timeout(Duration::from_millis(2));
        }
        let _ = child.kill();
        let (status, log) = (child.wait().unwrap(), String::from_utf8_lossy(&std::fs::read(log).unwrap()).into_owned());
        assert!(
            matches!(status.code(), Some(0..=2)) && !log.contains("panicked"),
            "{name}, seed {seed}: {status}\n{log}"
        );
    }
    std::fs::write(path, whole).unwrap();
}

#[test]
fn clouds() {
    let folder = tempfile::tempdir().unwrap();
    let mut random = Rng::with_seed(1);
    let points: Vec<u8> = (0..1200).flat_map(|_| (random.f32() * 8.0 - 2.0).to_le_bytes()).collect();
    std::fs::write(folder.path().join("a.bin"), points).unwrap();
    let forms = [
        ("a.pcd", "ascii"),
        ("b.pcd", "binary"),
        ("c.pcd", "compressed"),
        ("a.ply", "ascii"),
        ("b.ply", "binary"),
        ("a.las", "binary"),
        ("a.laz", "binary"),
    ];
    for (name, encoding) in forms {
        succeeds(
            clearway("cloud convert --encoding")
                .arg(encoding)
                .args([folder.path().join("a.bin"), folder.path().join(name)]),
        );
        survives(folder.path(), name, &format!("cloud info @/{name}"));
    }
    survives(folder.path(), "a.bin", "classify --range 8 --png --out @ @/a.bin");
}

#[test]
fn captures() {
    let (folder, packets) = (tempfile::tempdir().unwrap(), record_scene("street", "vlp16", 0.02));
    write_pcap(&folder.path().join("a.pcap"), &packets);
    write_pcapng(&folder.path().join("a.pcapng"), &packets);
    for name in ["a.pcap", "a.pcapng"] {
        survives(
            folder.path(),
            name,
            &format!("replay --sensor vlp16 --speed max --range 8 --set output.to=[] @/{name}"),
        );
    }
}

#[test]
fn configs_and_tables() {
    let folder = tempfile::tempdir().unwrap();
    let rows = |header: &str, row: &dyn Fn(f64) -> String| {
        (0..60).fold(format!("{header}\n"), |text, step| text + &row(f64::from(step) * 0.05))
    };
    for (name, text) in [
        ("a.toml", succeeds(&mut clearway("check --preset indoor-rover"))),
        ("imu.csv", rows("t,gx,gy,gz,ax,ay,az", &|t| format!("{t},0.001,0,0,0.02,0,9.81\n"))),
        (
            "gnss.csv",
            rows("t,lat_deg,lon_deg,h_m,std_e,std_n,std_u", &|t| {
                format!("{t},{},8.0,100,0.1,0.1,0.2\n", 40.0 + t * 1e-4)
            }),
        ),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    survives(folder.path(), "a.toml", "check --config @/a.toml");
    for name in ["imu.csv", "gnss.csv"] {
        survives(folder.path(), name, "fuse --imu @/imu.csv --gnss @/gnss.csv --out @/pose.csv");
    }
}

#[test]
fn datagrams_with_a_right_checksum_and_any_payload() {
    let (mut random, mut decoded) = (Rng::with_seed(1), 0);
    let seeds = [Datagram::new(&Grid::default()), Datagram::new(&Health::default())]
        .map(|seed| seed.unwrap().seal(&Header::default()).to_vec());
    for _ in 0..2000 * rounds() {
        let mut bytes = seeds[random.usize(..2)][..48].to_vec();
        bytes[5] = [1, 2, 3, 4, 5, 6, 7, 8, 128][random.usize(..9)];
        let len = random.u16(..400);
        bytes[6..8].copy_from_slice(&len.to_le_bytes());
        bytes.extend((0..len).map(|_| if random.u8(..8) == 0 { random.u8(..) } else { random.u8(..8) / 6 }));
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        decoded += u32::from(decode(&bytes).is_ok());
    }
    assert!(decoded > 1000);
}
