//! Settings at the ends of their ranges: what the checks let through, the pipeline must be able to run.

use clearway::internals::config::{Override, reference};
use clearway::internals::sim::Bench;

use super::{isolated, rounds};
use crate::support::{config, scene};

type Changes = &'static [(&'static str, &'static str)];

/// Each with its scene, and what gives its stages work.
const VEHICLES: [(&str, &str, Changes); 5] = [
    ("car", "street", &[("sensors.lidar.kind", "vlp16"), ("plan.goal", "[9, 0]")]),
    ("indoor-rover", "office", &[("plan.goal", "[2, 0]")]),
    ("drone", "village", &[("plan.goal", "[9, 0, 3]"), ("colour.enabled", "true")]),
    ("bumper-lidar", "avenue", &[]),
    ("spinning-laser", "yard", &[]),
];
const CHANGES_PER_CASE: usize = 4;

/// Each key of the page of settings with each end of its range, but for those of the sensors.
fn ends() -> Vec<Override> {
    let (page, mut section, mut ends) = (reference(), "", Vec::new());
    for line in page.lines() {
        section = line.strip_prefix("## [").map_or(section, |title| title.trim_end_matches(']'));
        if let [_, key, _, range, ..] = line.split('|').map(str::trim).collect::<Vec<_>>()[..]
            && let Some((low, high)) = range.split_once(" to ")
            && !section.is_empty()
            && !section.starts_with("sensors")
        {
            ends.extend([low, high].map(|end| Override::new("", &format!("{section}.{}", key.trim_matches('`')), end)));
        }
    }
    ends
}

#[test]
fn any_settings_that_pass_the_checks_can_be_run() {
    isolated(|fuzzer| {
        let ends = ends();
        assert!(ends.len() > 100);
        for seed in 0..rounds() / 2 {
            let (preset, scene_name, own) = VEHICLES[seed as usize % VEHICLES.len()];
            let (mut config, mut random) = (config(preset, own), fastrand::Rng::with_seed(seed));
            for _ in 0..CHANGES_PER_CASE {
                config = config.with(std::slice::from_ref(&ends[random.usize(..ends.len())])).unwrap_or(config);
            }
            fuzzer.begin_case("a.toml", toml::to_string(&config).unwrap().into());
            Bench::new(&config, &scene(scene_name), seed).unwrap().run_until(0.35, |_, _| {});
        }
    });
}
