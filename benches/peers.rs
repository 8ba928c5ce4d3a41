//! Clearway beside its peers, on the same data, on one core, in the same run:
//! `CLEARWAY_DATA=FOLDER CLEARWAY_PEERS=FOLDER cargo bench --bench peers [-- JOB...]`

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clearway::internals::cloud::Sweep;
use clearway::internals::formats::read_cloud;
use clearway::internals::geometry::{Points, Pose, Vehicle};
use clearway::internals::terrain::{Terrain, TerrainSettings};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use serde_json::Value;

/// Both sides are run this often in turn, and each one's best counts.
const ROUNDS: usize = 3;
/// How often `classify` is given each frame, so that starting the process is a small part.
const REPEATS: usize = 20;

type Job = fn(&Bench) -> Result<()>;
const JOBS: [(&str, Job); 7] = [
    ("classify", classify),
    ("accessibility", accessibility),
    ("filter", filter),
    ("occupancy", occupancy),
    ("odometry", odometry),
    ("planning", planning),
    ("scaling", scaling),
];

struct Bench {
    data: PathBuf,
    peers: PathBuf,
    streets: Vec<PathBuf>,
    scratch: tempfile::TempDir,
}

fn clouds_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
    let mut paths: Vec<_> = entries
        .flatten()
        .map(|entry| entry.path())
        .filter(|path| path.extension().is_some_and(|end| end == "bin"))
        .collect();
    paths.sort();
    Ok(paths)
}

impl Bench {
    /// One of the peers' or the scorers' scripts, which lie beside the data.
    fn python(&self, script: &str) -> Command {
        let mut command = Command::new(self.peers.join("bin/python"));
        command.arg("-B").arg(self.data.join("..").join(script));
        command
    }

    fn cloud_peer(&self, job: &str) -> Command {
        let mut command = Command::new(self.peers.join("cloud_peers"));
        command.arg(job).args(&self.streets);
        command
    }

    fn street_sweeps(&self) -> Result<Vec<Sweep>> {
        let load = |path: &PathBuf| {
            let mut points = Points::default();
            read_cloud(path, &mut points)?;
            Ok(Sweep::from_sensor(points, &Pose::translation(1.0, 0.0, 1.73)))
        };
        self.streets.iter().map(load).collect()
    }
}

fn clearway(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_clearway"));
    command.args(arguments.split(' '));
    command
}

fn output(command: &mut Command) -> Result<Vec<u8>> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(output.stdout)
}

fn lines(command: &mut Command) -> Result<Vec<Value>> {
    Ok(serde_json::Deserializer::from_slice(&output(command)?).into_iter().collect::<Result<_, _>>()?)
}

fn mean(lines: &[Value], key: &str) -> f64 {
    lines.iter().map(|line| line[key].as_f64().unwrap_or(f64::NAN)).sum::<f64>() / lines.len() as f64
}

fn process_ms(command: &mut Command) -> Result<f64> {
    let began = Instant::now();
    ensure!(command.stdout(Stdio::null()).stderr(Stdio::null()).status()?.success(), "{command:?} failed");
    Ok(began.elapsed().as_secs_f64() * 1000.0)
}

fn compare(job: &str, peer: &str, mut round: impl FnMut() -> Result<([f64; 2], String)>) -> Result<()> {
    let (mut best_ms, mut result) = ([f64::INFINITY; 2], String::new());
    for _ in 0..ROUNDS {
        let (ms, text) = round()?;
        (best_ms, result) = ([0, 1].map(|side| best_ms[side].min(ms[side])), text);
    }
    let [ours_ms, peer_ms] = best_ms;
    println!("{job}: {ours_ms:.3} ms; {peer} {peer_ms:.2} ms; {:.1} times as fast. {result}", peer_ms / ours_ms);
    Ok(())
}

fn least_ms<'a>(lines: impl Iterator<Item = &'a Value>) -> f64 {
    lines.filter_map(|line| line["ms"].as_f64()).fold(f64::INFINITY, f64::min)
}

fn fastest_segmenter_ms(bench: &Bench) -> Result<f64> {
    Ok(least_ms(lines(bench.python("peers/ground_peers.py").args(&bench.streets))?.iter()))
}

fn classify(bench: &Bench) -> Result<()> {
    compare("classify, whole process", "the fastest ground segmenter", || {
        let frames = std::iter::repeat_n(&bench.streets, REPEATS).flatten();
        let ms = process_ms(clearway("classify --mount-height 1.73 --out").arg(bench.scratch.path()).args(frames))?;
        let fastest_ms = fastest_segmenter_ms(bench)?;
        let score = lines(bench.python("score/terrain.py").arg(bench.scratch.path()).args(&bench.streets))?;
        Ok(([ms / (REPEATS * bench.streets.len()) as f64, fastest_ms], score[0].to_string()))
    })?;
    // The peers' times leave out the files, and are each frame's best of five.
    compare("classify, timed as the peers are", "the fastest ground segmenter", || {
        let frames = std::iter::repeat_n(&bench.streets, 5).flatten();
        let ours = lines(clearway("classify --json --mount-height 1.73 --out").arg(bench.scratch.path()).args(frames))?;
        let best_ms = |frame: usize| least_ms(ours.iter().skip(frame).step_by(bench.streets.len()));
        let ms = (0..bench.streets.len()).map(best_ms).sum::<f64>() / bench.streets.len() as f64;
        Ok(([ms, fastest_segmenter_ms(bench)?], String::new()))
    })
}

/// The mean over the sweeps of each one's best update.
fn update_ms(settings: &TerrainSettings, rates_accessibility: bool, sweeps: &[Sweep]) -> f64 {
    let build = if rates_accessibility { Terrain::new } else { Terrain::for_classes };
    let mut terrain = build(settings, &Vehicle::default());
    let mut once_ms = |sweep: &Sweep| {
        let began = Instant::now();
        terrain.update(sweep);
        began.elapsed().as_secs_f64() * 1000.0
    };
    sweeps.iter().map(|sweep| (0..5).map(|_| once_ms(sweep)).fold(f64::INFINITY, f64::min)).sum::<f64>()
        / sweeps.len() as f64
}

fn accessibility(bench: &Bench) -> Result<()> {
    let (sweeps, settings) = (bench.street_sweeps()?, TerrainSettings { range_m: 25.0, ..TerrainSettings::default() });
    compare("accessibility map", "PCL's normals alone", || {
        let [with_ms, without_ms] = [true, false].map(|is_rated| update_ms(&settings, is_rated, &sweeps));
        let peer_ms = mean(&lines(&mut bench.cloud_peer("normals"))?, "ms");
        Ok(([with_ms - without_ms, peer_ms], format!("With all the rest of the terrain: {with_ms:.2} ms.")))
    })
}

fn filter(bench: &Bench) -> Result<()> {
    compare("voxel and radius filter", "PCL", || {
        let ours = lines(
            clearway("cloud filter --max-range 25 --voxel 0.05 --radius 0.2 --min-neighbours 15 --json")
                .args(&bench.streets),
        )?;
        let peer = lines(&mut bench.cloud_peer("boundary"))?;
        Ok((
            [mean(&ours, "ms"), mean(&peer, "ms")],
            format!("Keeps {:.4} of PCL's count.", mean(&ours, "kept") / mean(&peer, "kept")),
        ))
    })
}

fn occupancy(bench: &Bench) -> Result<()> {
    compare("occupancy insertion", "OctoMap", || {
        let map = |frame: &PathBuf| Ok(lines(clearway("map --voxel 0.2 --max-range 25 --json").arg(frame))?.remove(0));
        let (ours, peer) =
            (bench.streets.iter().map(map).collect::<Result<Vec<_>>>()?, lines(&mut bench.cloud_peer("occupancy"))?);
        let [occupied, free] = ["occupied", "free"].map(|key| mean(&ours, key) / mean(&peer, key));
        Ok((
            [mean(&ours, "ms"), mean(&peer, "ms")],
            format!("Of OctoMap's counts: {occupied:.4} occupied, {free:.4} free."),
        ))
    })
}

fn odometry(bench: &Bench) -> Result<()> {
    let drive = bench.data.join("scenes/kitti_raw/2011_09_26_drive_0005");
    let (frames, reference, out) = (
        clouds_in(&drive.join("velodyne_points/data"))?,
        drive.join("poses_velodyne.txt"),
        bench.scratch.path().join("poses"),
    );
    let end_m = |path: &Path| {
        let text = std::fs::read_to_string(path)?;
        let numbers = text.lines().last().unwrap_or_default().split_whitespace().rev().step_by(4).take(3);
        anyhow::Ok(nalgebra::Vector3::<f64>::from_iterator(numbers.flat_map(str::parse)))
    };
    compare("LiDAR odometry, whole process", "KISS-ICP", || {
        let ms = process_ms(clearway("fuse --out").arg(&out).arg("--clouds").args(&frames))? / frames.len() as f64;
        let peer = lines(bench.python("peers/odometry_peer.py").arg(&reference).args(&frames))?;
        let error_m = (end_m(&out)? - end_m(&reference)?).norm();
        Ok(([ms, mean(&peer, "ms")], format!("Ends {error_m:.3} m off; the peer {} m.", mean(&peer, "end_error_m"))))
    })
}

fn planning(bench: &Bench) -> Result<()> {
    for name in ["Simple", "Complex", "A1"] {
        let map = bench.data.join("scenes/planning/voxel").join(name).with_extension("3dmap");
        let (queries, answers) = (map.with_added_extension("3dscen"), bench.scratch.path().join("paths"));
        let peers = lines(Command::new(bench.peers.join("planner_peers")).args([&map, &queries]).arg("100"))?;
        compare(&format!("planning on {name}, median"), "OMPL's PRM", || {
            std::fs::write(
                &answers,
                output(clearway("plan --count 100 --radius 0").arg(&map).arg("--queries").arg(&queries))?,
            )?;
            let score =
                lines(bench.python("score/paths.py").args([&map, &queries]).stdin(std::fs::File::open(&answers)?))?;
            let text = format!("RRT-Connect {} ms. {}", peers[0]["median_ms"], score[0]);
            Ok(([mean(&score, "median_ms"), mean(&peers[1..], "median_ms")], text))
        })?;
    }
    Ok(())
}

fn scaling(bench: &Bench) -> Result<()> {
    let (sweeps, usual) = (bench.street_sweeps()?, TerrainSettings::default());
    let tenfold = |sweep: &Sweep| {
        let mut denser = Sweep { points: Points::default(), ..sweep.clone() };
        let point = |index: usize| clearway::internals::geometry::Point {
            xyz: sweep.points.xyz(index / 10),
            ..Default::default()
        };
        (0..10 * sweep.points.len()).for_each(|index| denser.points.push(point(index)));
        denser
    };
    let base_ms = update_ms(&usual, true, &sweeps);
    let points = update_ms(&usual, true, &sweeps.iter().map(tenfold).collect::<Vec<_>>()) / base_ms;
    let area = update_ms(&TerrainSettings { range_m: usual.range_m * 10f64.sqrt(), ..usual }, true, &sweeps) / base_ms;
    println!(
        "terrain update: {base_ms:.2} ms; {points:.1} times that for ten times the points, {area:.1} for ten times the area"
    );
    Ok(())
}

fn main() -> Result<()> {
    let folder =
        |variable: &str| std::env::var_os(variable).map(PathBuf::from).with_context(|| format!("set {variable}"));
    let (data, peers) = (folder("CLEARWAY_DATA")?, folder("CLEARWAY_PEERS")?);
    let bench = Bench { streets: clouds_in(&data.join("scenes/streets"))?, data, peers, scratch: tempfile::tempdir()? };

    let (allowed, mut one) = (sched_getaffinity(Pid::from_raw(0))?, CpuSet::new());
    one.set((0..CpuSet::count()).rfind(|&core| allowed.is_set(core) == Ok(true)).context("no core")?)?;
    sched_setaffinity(Pid::from_raw(0), &one)?;
    let chosen: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    JOBS.iter()
        .filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|own| own == name))
        .try_for_each(|(_, job)| job(&bench))
}
