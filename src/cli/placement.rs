//! `clearway sim placement`

use std::fmt::Write as _;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use super::{say, usage};
use crate::formats::write_whole;
use crate::sim::placement::{LEFT_CURB_M, RIGHT_CURB_M, Trial};

const KMH_PER_MPS: f64 = 3.6;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// The LiDAR's height above the road
    #[arg(long, value_name = "M", default_value_t = 0.4, value_parser = within(0.01, 5.0))]
    height: f64,
    /// How far its top layer looks down
    #[arg(long, value_name = "DEG", default_value_t = 0.0, value_parser = within(-10.0, 45.0))]
    tilt: f64,
    /// The vehicle's speed
    #[arg(long, value_name = "KMH", default_value_t = 50.0, value_parser = within(1.0, 300.0))]
    speed_kmh: f64,
    /// The curb's slope, 90 for upright
    #[arg(long, value_name = "DEG", default_value_t = 90.0, value_parser = within(0.0, 90.0))]
    curb_slope: f64,
    /// How far the vehicle drives toward the place where returns are counted, which starts 14 m ahead
    #[arg(long, value_name = "M", default_value_t = 4.0, value_parser = within(0.0, 14.0))]
    travel: f64,
    /// Save a plot of the four studies, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

fn within(low: f64, high: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        text.parse()
            .ok()
            .filter(|value| (low..=high).contains(value))
            .ok_or(format!("give a number from {low} to {high}"))
    }
}

/// One thing varied, with the rest as given.
struct Study {
    key: &'static str,
    label: &'static str,
    /// The first value, the step and the number of values.
    values: (f64, f64, u8),
    set: fn(&mut Trial, f64),
}

const STUDIES: [Study; 4] = [
    Study { key: "height_m", label: "height, m", values: (0.1, 0.1, 8), set: |trial, value| trial.height_m = value },
    Study {
        key: "tilt_deg",
        label: "tilt down, degrees",
        values: (-1.8, 0.6, 8),
        set: |trial, value| trial.tilt_deg = value,
    },
    Study {
        key: "speed_kmh",
        label: "speed, km/h",
        values: (10.0, 10.0, 9),
        set: |trial, value| trial.speed_mps = value / KMH_PER_MPS,
    },
    Study {
        key: "curb_slope_deg",
        label: "curb slope, degrees",
        values: (0.0, 11.25, 9),
        set: |trial, value| trial.slope_deg = value,
    },
];

impl Study {
    /// Each value, with the density on the left curb and on the right.
    fn rows(&self, mut trial: Trial) -> Vec<[f64; 3]> {
        let (first, step, count) = self.values;
        let row = |index: u8| {
            let value = ((first + step * f64::from(index)) * 100.0).round() / 100.0 + 0.0;
            (self.set)(&mut trial, value);
            [value, trial.density(LEFT_CURB_M), trial.density(RIGHT_CURB_M)]
        };
        (0..count).map(row).collect()
    }
}

pub fn run(args: &Args, as_json: bool) -> Result<()> {
    if args.plot.as_ref().is_some_and(|path| path.extension().is_some_and(|end| !end.eq_ignore_ascii_case("svg"))) {
        return Err(usage("--plot writes SVG; give a name that ends in .svg"));
    }
    let speed_mps = args.speed_kmh / KMH_PER_MPS;
    let trial = Trial {
        height_m: args.height,
        tilt_deg: args.tilt,
        speed_mps,
        slope_deg: args.curb_slope,
        travel_m: args.travel,
    };
    let results = STUDIES.each_ref().map(|study| (study, study.rows(trial)));
    if let Some(path) = &args.plot {
        write_whole(path, |file| Ok(file.write_all(plot(args, &results)?.as_bytes())?))?;
    }
    let [left, right] = [LEFT_CURB_M, RIGHT_CURB_M].map(|curb_m| trial.density(curb_m));
    if as_json {
        let mut line = json!({ "left": left, "right": right, "density_times_speed": left * speed_mps });
        for (study, rows) in &results {
            line[study.key] = rows
                .iter()
                .map(|[value, left, right]| json!({ "value": value, "left": left, "right": right }))
                .collect();
        }
        return Ok(say(line)?);
    }
    say(format_args!(
        "Returns per m² after {} m: {left:.0} on the left curb, {right:.0} on the right. Left density × speed: {:.0}.",
        args.travel,
        left * speed_mps
    ))?;
    for (study, rows) in &results {
        for (column, name) in [&format!("\n{:20}", study.label), "left", "right"].into_iter().enumerate() {
            let cell = |row: &[f64; 3]| format!("{:7}", if column == 0 { row[0] } else { row[column].round() });
            say(format_args!("{name:20}{}", rows.iter().map(cell).collect::<String>()))?;
        }
    }
    Ok(())
}

fn plot(args: &Args, results: &[(&Study, Vec<[f64; 3]>)]) -> Result<String> {
    const SIZE_PX: [f64; 2] = [380.0, 220.0];
    const CURBS: [(&str, &str); 2] = [("left curb, 4.5 m away", "#1f6fb2"), ("right curb, 1.5 m away", "#c8551b")];
    let Args { height, tilt, speed_kmh, curb_slope, travel, .. } = args;
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='940' height='660' font-family='sans-serif' font-size='12'>\n\
         <rect width='940' height='660' fill='white'/>\n\
         <text x='60' y='26' font-size='15'>Returns per m² on a curb after {travel} m. Unless varied: {height} m high, \
         {tilt}° down, {speed_kmh} km/h, slope {curb_slope}°</text>\n"
    );
    for (x, (name, colour)) in [60, 240].into_iter().zip(CURBS) {
        writeln!(svg, "<text x='{x}' y='48' fill='{colour}'>{name}</text>")?;
    }
    for (place, (study, rows)) in results.iter().enumerate() {
        let [width, height] = SIZE_PX;
        let most = rows.iter().flat_map(|row| &row[1..]).fold(1.0, |most: f64, &density| most.max(density));
        let decade = 10f64.powf((most / 5.0).log10().floor());
        let tick = [1.0, 2.0, 5.0]
            .map(|step| step * decade)
            .into_iter()
            .find(|tick| most / tick <= 6.0)
            .unwrap_or(10.0 * decade)
            .max(1.0);
        let ticks = (most / tick).ceil();
        let x_of = |index: usize| width * index as f64 / (rows.len() - 1) as f64;
        let y_of = |density: f64| height * (1.0 - density / (ticks * tick));
        writeln!(svg, "<g transform='translate({} {})'>", 60 + 460 * (place % 2), 75 + 295 * (place / 2))?;
        for density in (0..=ticks as u8).map(|step| f64::from(step) * tick) {
            let y = y_of(density);
            writeln!(
                svg,
                "<path d='M0 {y:.1}H{width}' stroke='#ddd'/><text x='-8' y='{:.1}' text-anchor='end'>{density}</text>",
                y + 4.0
            )?;
        }
        for (index, [value, ..]) in rows.iter().enumerate() {
            writeln!(svg, "<text x='{:.1}' y='{}' text-anchor='middle'>{value}</text>", x_of(index), height + 18.0)?;
        }
        for (column, (_, colour)) in (1..).zip(CURBS) {
            let points: String = rows
                .iter()
                .enumerate()
                .map(|(index, row)| format!("{:.1},{:.1} ", x_of(index), y_of(row[column])))
                .collect();
            writeln!(svg, "<polyline points='{points}' fill='none' stroke='{colour}' stroke-width='2'/>")?;
        }
        writeln!(
            svg,
            "<text x='{}' y='{}' text-anchor='middle'>{}</text></g>",
            width / 2.0,
            height + 38.0,
            study.label
        )?;
    }
    Ok(svg + "</svg>\n")
}
