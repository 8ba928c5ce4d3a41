//! Real Velodyne captures against an independent decoder's points.

use crate::support::{clearway, csv, data, succeeds};

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn every_capture_decodes_to_the_expected_count_and_points() {
    let mut captures = 0;
    for kind in ["vlp16", "hdl32e", "vlp32c"] {
        for entry in data("lidar").join(kind).read_dir().unwrap() {
            let path = entry.unwrap().path();
            if path.extension().unwrap() != "pcap" {
                continue;
            }
            captures += 1;
            let text = succeeds(clearway("decode --sensor").arg(kind).arg(&path));
            let xyz = |line: &str| -> Vec<f64> {
                line.split(',').skip(1).take(3).map(|field| field.parse().unwrap()).collect()
            };
            let points: Vec<_> = text.lines().skip(1).map(xyz).collect();
            let expected: serde_json::Value =
                serde_json::from_slice(&std::fs::read(path.with_extension("expected.json")).unwrap()).unwrap();
            assert_eq!(points.len() as u64, expected["valid_points"].as_u64().unwrap(), "{}", path.display());
            if points.is_empty() {
                continue;
            }
            let counts: Vec<usize> = serde_json::from_value(expected["valid_points_per_packet"].clone()).unwrap();
            for sample in csv(&std::fs::read_to_string(path.with_extension("points.csv")).unwrap()) {
                let packet: usize = sample["packet"].parse().unwrap();
                let wanted = ["x_m", "y_m", "z_m"].map(|name| sample[name].parse::<f64>().unwrap());
                let distance =
                    |point: &[f64]| point.iter().zip(wanted).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
                let own = &points[counts[..packet].iter().sum()..][..counts[packet]];
                let error_m = own.iter().map(|point| distance(point)).fold(f64::MAX, f64::min);
                assert!(
                    error_m <= 0.001 + 0.0003 * distance(&[0.0; 3]),
                    "{}: {sample:?} is off by {error_m}",
                    path.display()
                );
            }
        }
    }
    assert!(captures >= 8);
}
