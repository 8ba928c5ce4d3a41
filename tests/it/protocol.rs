//! Golden datagrams, which pin the bytes that `docs/protocol.md` describes. A released one never changes, but for
//! fields added at its end.

use clearway::protocol::*;

/// A struct that is `default()` but for some fields.
macro_rules! with {
    ($type:ident { $($field:ident: $value:expr),* $(,)? }) => {{
        let mut built = $type::default();
        $(built.$field = $value;)*
        built
    }};
}
pub(crate) use with;

fn header() -> Header {
    with!(Header {
        run_id: 0x0102_0304_0506_0708,
        sequence: 9,
        flags: 1,
        time_ns: 10,
        utc_ns: 11,
        age_us: 12,
        valid_us: 13
    })
}

fn bytes_of(hex: &str) -> Vec<u8> {
    let digits: String = hex.split_whitespace().collect();
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

/// A datagram put together by hand around a payload.
fn framed(message_type: u8, payload: &[u8]) -> Vec<u8> {
    let header = bytes_of("0807060504030201 09000000 01000000 0a00000000000000 0b00000000000000 0c000000 0d000000");
    let covered = [b"CLWY\x01", &[message_type][..], &(payload.len() as u16).to_le_bytes(), &header, payload].concat();
    [&covered[..], &crc32fast::hash(&covered).to_le_bytes()].concat()
}

/// Checks both directions, that trailing fields are skipped, and that a cut payload is refused.
#[track_caller]
fn pin<P: Payload>(message: P, wrap: fn(P) -> Message, message_type: u8, payload_hex: &str) {
    let payload = bytes_of(payload_hex);
    assert_eq!(Datagram::new(&message).unwrap().seal(&header()), framed(message_type, &payload));
    let expected = Ok((header(), wrap(message)));
    assert_eq!(decode(&framed(message_type, &payload)), expected);
    assert_eq!(decode(&framed(message_type, &[&payload[..], b"later"].concat())), expected);
    assert_eq!(decode(&framed(message_type, &payload[..payload.len() - 1])), Err(DecodeError::Malformed));
}

// The f64s 1, 2, 3 and 4, and the f32s.
const D: [&str; 4] = ["000000000000f03f", "0000000000000040", "0000000000000840", "0000000000001040"];
const F: [&str; 4] = ["0000803f", "00000040", "00004040", "00008040"];
const D123: &str = "000000000000f03f 0000000000000040 0000000000000840";
const F123: &str = "0000803f 00000040 00004040";

#[test]
fn one_whole_datagram_with_its_checksum() {
    let golden =
        "434c5759 01 08 1300 0807060504030201 09000000 01000000 0a00000000000000 0b00000000000000 0c000000 0d000000
                  0500000000000000 06000000 01 0200 6f6b 0000 78588faf";
    let reply = with!(Reply { command_run_id: 5, command_sequence: 6, outcome: Outcome::Done, text: "ok".into() });
    assert_eq!(Datagram::new(&reply).unwrap().seal(&header()), bytes_of(golden));
}

#[test]
fn pose() {
    let pose = with!(Pose {
        quality: PoseQuality::Good,
        sources: Pose::GNSS | Pose::LIDAR,
        position_m: [1.0, 2.0, 3.0],
        orientation: [1.0, 2.0, 3.0, 4.0],
        velocity_mps: [1.0, 2.0, 3.0],
        angular_rate_radps: [4.0; 3],
        map_from_odom_m: [2.0; 3],
        map_from_odom_orientation: [3.0; 4],
        lat_deg: 1.0,
        lon_deg: 2.0,
        height_m: 3.0,
        origin: [4.0; 3],
        position_sigma_m: [1.0; 3],
        velocity_sigma_mps: [2.0; 3],
        attitude_sigma_rad: [3.0; 3],
    });
    let local = ["02 2100", D123, D123, D[3], F123, &F[3].repeat(3), &D[1].repeat(3), &D[2].repeat(4)].concat();
    let global = [D123, &D[3].repeat(3), &F[0].repeat(3), &F[1].repeat(3), &F[2].repeat(3)].concat();
    pin(pose, Message::Pose, 1, &(local + &global));
}

#[test]
fn grid() {
    let tile = with!(Grid {
        update: 7,
        part: 1,
        parts: 2,
        layer: Layer::Terrain,
        frame: Frame::Body,
        columns: 2,
        rows: 1,
        cell_m: [1.0, 2.0],
        origin_m: [1.0, 2.0, 3.0],
        orientation: [1.0, 2.0, 3.0, 4.0],
        class: vec![1, 0],
        accessibility: vec![254, Grid::NO_ACCESSIBILITY],
        height_mm: vec![-2, Grid::NO_HEIGHT],
    });
    assert_eq!(tile.cells().collect::<Vec<_>>(), [([1.5, 3.0], Class::Drivable), ([2.5, 3.0], Class::Unknown)]);
    pin(
        tile,
        Message::Grid,
        2,
        &["07000000 0100 0200 01 02 02 01", F[0], F[1], D123, F123, F[3], "0200 0100 0200 feff 0200 feff0080"].concat(),
    );
}

#[test]
fn boundary() {
    let boundary = with!(Boundary {
        update: 7,
        part: 1,
        parts: 2,
        frame: Frame::Odom,
        side: Side::Right,
        kind: BoundaryKind::Rising,
        height_m: 4.0,
        origin_m: [1.0, 2.0, 3.0],
        points_m: vec![[1.0, 2.0, 3.0]],
    });
    pin(boundary, Message::Boundary, 3, &["07000000 0100 0200 01 02 01", F[3], D123, "0100", F123].concat());
}

#[test]
fn obstacles() {
    let face =
        with!(Face { centroid_m: [1.0, 2.0, 3.0], normal: [4.0; 3], min_m: [1.0; 3], max_m: [2.0; 3], voxels: 5 });
    let obstacles = with!(Obstacles {
        update: 7,
        part: 1,
        parts: 2,
        frame: Frame::Odom,
        origin_m: [1.0, 2.0, 3.0],
        faces: vec![face]
    });
    let (start, fields) =
        (["07000000 0100 0200 01", D123].concat(), [F123, &F[3].repeat(3), &F[0].repeat(3), &F[1].repeat(3)].concat());
    pin(obstacles.clone(), Message::Obstacles, 4, &format!("{start} 0100 3400 {fields} 05000000"));
    let with_a_longer_record = framed(4, &bytes_of(&format!("{start} 0100 3600 {fields} 05000000 aaaa")));
    assert_eq!(decode(&with_a_longer_record).unwrap().1, Message::Obstacles(obstacles));
}

#[test]
fn objects() {
    let object = with!(Object {
        id: 5,
        centre_m: [1.0, 2.0, 3.0],
        velocity_mps: [4.0; 3],
        size_m: [2.0; 3],
        yaw_rad: 1.0,
        position_sigma_m: 2.0,
        velocity_sigma_mps: 3.0,
        unseen_s: 4.0,
    });
    let objects = with!(Objects {
        update: 7,
        part: 1,
        parts: 2,
        frame: Frame::Odom,
        origin_m: [1.0, 2.0, 3.0],
        objects: vec![object]
    });
    let fields = ["05000000", F123, &F[3].repeat(3), &F[1].repeat(3), F123, F[3]].concat();
    pin(objects, Message::Objects, 9, &["07000000 0100 0200 01", D123, "0100 3800", &fields].concat());
}

#[test]
fn path() {
    let path = with!(Path {
        status: PathStatus::Blocked,
        frame: Frame::Odom,
        goal_id: 7,
        goal_m: [1.0, 2.0, 3.0],
        next_m: [4.0; 3],
        next_heading_rad: 2.0,
        origin_m: [1.0; 3],
        waypoints_m: vec![[1.0, 2.0, 3.0]],
        reason: PathReason::NotSeenFree,
        is_assumed: true,
        speed_mps: 3.0,
    });
    pin(
        path,
        Message::Path,
        5,
        &["03 01 07000000", D123, &D[3].repeat(3), F[1], &D[0].repeat(3), "0100", F123, "06 01", F[2]].concat(),
    );
}

#[test]
fn cloud() {
    let cloud = with!(Cloud {
        update: 7,
        part: 1,
        parts: 2,
        frame: Frame::Odom,
        origin_m: [1.0, 2.0, 3.0],
        unit_m: 4.0,
        points: vec![[1, -1, 2]],
        intensity: vec![9],
        colour: vec![[10, 11, 12]],
    });
    pin(
        cloud,
        Message::Cloud,
        6,
        &["07000000 0100 0200 01", D123, F[3], "0100 0100ffff0200 0100 09 0100 0a0b0c"].concat(),
    );
}

#[test]
fn health() {
    let component = with!(Component {
        name: "a".into(),
        role: Role::Sensor,
        state: State::Stale,
        rate_hz: 1.0,
        latency_us: 2,
        good: 3,
        wrong: 4,
        stale: 5,
        dropped: 6,
        outages: 7,
        detail: "bc".into(),
    });
    let health = with!(Health {
        part: 1,
        parts: 2,
        state: State::Degraded,
        uptime_s: 3.0,
        settings_revision: 4,
        components: vec![component]
    });
    let counts = "02000000 03000000 04000000 05000000 06000000 07000000";
    pin(
        health,
        Message::Health,
        7,
        &["0100 0200 02", D[2], "04000000 0100 2500 010061 01 05", F[0], counts, "02006263"].concat(),
    );
}

#[test]
fn reply() {
    let reply = with!(Reply {
        command_run_id: 5,
        command_sequence: 6,
        outcome: Outcome::NeedsRestart,
        text: "é".into(),
        values: vec![1.0]
    });
    pin(reply, Message::Reply, 8, &["0500000000000000 06000000 02 0200c3a9 0100", F[0]].concat());
}

#[test]
fn commands() {
    let assignments = vec![with!(Assignment { key: "a".into(), value: "1".into() })];
    let wheels =
        with!(WheelOdometry { speed_mps: 1.0, speed_sigma_mps: 2.0, yaw_rate_radps: 3.0, yaw_rate_sigma_radps: 4.0 });
    let external = with!(ExternalPose {
        frame: Frame::Odom,
        resets: 9,
        position: [1.0, 2.0, 3.0],
        orientation: [4.0; 4],
        position_sigma_m: 1.0,
        attitude_sigma_rad: 2.0,
    });
    for (request, hex) in [
        (Request::Ping, "01".to_owned()),
        (Request::Set(with!(Set { assignments: assignments })), "02 0100 0600 010061 010031".into()),
        (
            Request::Goal(with!(Goal { id: 7, frame: Frame::Geodetic, position: [1.0, 2.0, 3.0] })),
            ["03 07000000 04", D123].concat(),
        ),
        (Request::CancelGoal, "04".into()),
        (
            Request::Trajectory(with!(Trajectory { frame: Frame::Map, points_m: vec![[1.0, 2.0]] })),
            ["05 03 0100", D[0], D[1]].concat(),
        ),
        (Request::Get(with!(Get { offset: 7 })), "06 07000000".into()),
        (Request::WheelOdometry(wheels), ["40", F123, F[3]].concat()),
        (Request::ExternalPose(external), ["41 01 09", D123, &D[3].repeat(4), F[0], F[1]].concat()),
    ] {
        let command = with!(Command {
            authentication: Authentication::HmacSha256,
            target_run_id: 2,
            target_time_ns: 3,
            tag: [0xEE; 32],
            request: request
        });
        pin(command, Message::Command, 128, &["01 0200000000000000 0300000000000000", &"ee".repeat(32), &hex].concat());
    }
}

#[test]
fn what_is_damaged_foreign_unknown_or_too_long_is_told_apart() {
    let good = Datagram::new(&Reply::default()).unwrap().seal(&header()).to_vec();
    for at in 0..good.len() {
        let mut flipped = good.clone();
        flipped[at] ^= 0x10;
        assert!(decode(&flipped).is_err() && decode(&good[..at]).is_err());
    }
    assert_eq!(decode(b"GET / HTTP/1.1"), Err(DecodeError::Foreign));
    assert_eq!(decode(&framed(99, b"new")), Err(DecodeError::UnknownType(99)));
    assert_eq!(Class::from(77), Class::Unknown);
    assert!(Datagram::new(&with!(Reply { text: "x".repeat(1400) })).is_err());
}
