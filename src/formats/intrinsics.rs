//! Intrinsics files: our TOML, and the YAML that ROS, OpenCV and Kalibr save.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::read_text;
use crate::camera::{Intrinsics, Lens};

const MOST_BYTES: u64 = 4_000_000;
const VERSION: u32 = 1;
/// Beyond any side of an image, and any focal length.
pub(super) const MOST_PIXELS: f64 = 1e6;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    version: u32,
    model: Lens,
    width: usize,
    height: usize,
    fx: f64,
    fy: f64,
    cx: f64,
    cy: f64,
    #[serde(default)]
    skew: f64,
    #[serde(default)]
    xi: f64,
    #[serde(default)]
    distortion: Vec<f64>,
}

/// The text of our own file.
pub fn intrinsics_toml(camera: &Intrinsics) -> Result<String> {
    let Intrinsics { lens: model, width, height, fx, fy, cx, cy, skew, xi, .. } = *camera;
    let is_rational = camera.distortion[5..] != [0.0; 3];
    let distortion = camera.distortion[..if is_rational { 8 } else { model.coefficients() }].to_vec();
    Ok(toml::to_string(&Saved { version: VERSION, model, width, height, fx, fy, cx, cy, skew, xi, distortion })?)
}

pub fn read_intrinsics(path: &Path) -> Result<Intrinsics> {
    let text = read_text(path, MOST_BYTES)?;
    let is_our_key = |key: &str| ["fx", "fy", "model"].iter().any(|ours| key.trim().eq_ignore_ascii_case(ours));
    let is_ours = text.lines().any(|line| line.split_once('=').is_some_and(|(key, _)| is_our_key(key)));
    let saved = if is_ours { from_toml(&text) } else { from_yaml(&Yaml::new(&text)) };
    saved.and_then(checked).with_context(|| format!("cannot use the intrinsics in {}", path.display()))
}

fn from_toml(text: &str) -> Result<Saved> {
    let version = text.parse::<toml::Table>()?.get("version").and_then(toml::Value::as_integer);
    ensure!(version.is_none_or(|version| version <= VERSION.into()), "a newer Clearway saved them; upgrade this one");
    Ok(toml::from_str(text)?)
}

fn checked(saved: Saved) -> Result<Intrinsics> {
    let Saved { model: lens, width, height, fx, fy, cx, cy, skew, xi, distortion: given, .. } = saved;
    ensure!([fx, fy, cx, cy, skew, xi].iter().chain(&given).all(|value| value.is_finite()), "a number is not finite");
    ensure!(fx.min(fy) >= 1.0, "the focal lengths must be in pixels, and are {fx} and {fy}; is the camera calibrated?");
    let is_in_pixels = [fx, fy, cx, cy, width as f64, height as f64].iter().all(|value| value.abs() < MOST_PIXELS);
    ensure!(is_in_pixels, "a size, a focal length or the centre is over the limit of {MOST_PIXELS} pixels");
    // With decimal commas, -0,1 has been read as two numbers.
    let is_split = given.iter().all(|value| value.fract() == 0.0) && given.iter().any(|&value| value != 0.0);
    ensure!(!is_split, "the distortion coefficients are all whole numbers; write decimals with a point");
    ensure!(lens == Lens::Mirror || xi == 0.0, "only the mirror model has xi");
    let most = if lens == Lens::Pinhole { 8 } else { 4 };
    ensure!(
        given.iter().skip(most).all(|&value| value == 0.0),
        "there are {} distortion coefficients and this model has {most}; use `clearway calibrate camera`",
        given.len()
    );
    let distortion = std::array::from_fn(|index| given.get(index).copied().unwrap_or(0.0));
    Ok(Intrinsics { lens, width, height, fx, fy, cx, cy, skew, xi, distortion })
}

/// The words after each key, whatever its depth. These files need no more, and OpenCV's are not valid YAML anyway.
struct Yaml(BTreeMap<String, Vec<String>>);

impl Yaml {
    fn new(text: &str) -> Self {
        let uncommented: Vec<_> = text.lines().filter_map(|line| line.split('#').next()).collect();
        let text = uncommented.join("\n").to_lowercase().replace(['"', '\''], "").replace(':', ": ");
        let (mut values, mut key, mut is_wanted) = (BTreeMap::<String, Vec<String>>::new(), None, false);
        for word in text.split(|letter: char| letter.is_whitespace() || ",[]{}".contains(letter)) {
            match word.strip_suffix(':') {
                Some("rows" | "cols" | "dt") => is_wanted = false,
                Some("data") => is_wanted = true,
                // Of several cameras, the first is taken.
                Some(name) => (key, is_wanted) = ((!values.contains_key(name)).then_some(name), true),
                None if !is_wanted || word.trim_matches('-').is_empty() || word.starts_with('!') => {}
                None => key.into_iter().for_each(|key| values.entry(key.into()).or_default().push(word.into())),
            }
        }
        Self(values)
    }

    fn word(&self, key: &str) -> Option<&str> {
        Some(self.0.get(key)?.first()?)
    }

    /// Those of the first of these keys that is there.
    fn numbers(&self, keys: &[&str]) -> Result<Vec<f64>> {
        let Some((key, words)) = keys.iter().find_map(|key| self.0.get_key_value(*key)) else { return Ok(Vec::new()) };
        words
            .iter()
            .map(|word| word.parse().ok().with_context(|| format!("{key} holds `{word}`, not a number")))
            .collect()
    }
}

fn from_yaml(yaml: &Yaml) -> Result<Saved> {
    let matrix =
        yaml.numbers(&["camera_matrix", "cameramatrix", "k", "intrinsics", "intrinsic_matrix", "m1", "mtx"])?;
    let mut xi = yaml.numbers(&["xi"])?.first().copied();
    let (fx, fy, cx, cy, skew) = match matrix[..] {
        [fx, skew, cx, 0.0, fy, cy, 0.0, 0.0, _] | [fx, 0.0, 0.0, skew, fy, 0.0, cx, cy, _] => (fx, fy, cx, cy, skew),
        [fx, fy, cx, cy] => (fx, fy, cx, cy, 0.0),
        [mirror, fx, fy, cx, cy] => {
            xi = Some(mirror);
            (fx, fy, cx, cy, 0.0)
        }
        [] => bail!("there is no camera_matrix or K; give a file from `clearway calibrate camera`, ROS or OpenCV"),
        _ => bail!("the camera matrix must be the nine numbers fx, skew, cx, 0, fy, cy, 0, 0, 1"),
    };
    let model = match yaml.word("distortion_model") {
        Some("fisheye" | "equidistant" | "equi" | "kannala_brandt") => Lens::Fisheye,
        None if yaml.word("fisheye_model") == Some("1") => Lens::Fisheye,
        _ if xi.is_some() => Lens::Mirror,
        None | Some("plumb_bob" | "rational_polynomial" | "radtan" | "pinhole" | "non-fisheye" | "none") => {
            Lens::Pinhole
        }
        Some(other) => bail!("the distortion model `{other}` is not plumb_bob, rational_polynomial or equidistant"),
    };
    let keys =
        ["distortion_coefficients", "d", "distortion_coeffs", "distcoeffs", "dist_coeffs", "dist_coeff", "d1", "dist"];
    let distortion = yaml.numbers(&keys)?;
    ensure!(
        !distortion.is_empty() || yaml.word("distortion_model").is_some(),
        "there are no distortion_coefficients or D; for a lens without distortion, write `D: [0, 0, 0, 0]`"
    );
    let mut size = yaml.numbers(&["resolution", "image_size", "imagesize"])?;
    size.extend(yaml.numbers(&["image_width", "width"])?.into_iter().chain(yaml.numbers(&["image_height", "height"])?));
    let [width, height] = [0, 1].map(|axis| size.get(axis).map_or(0, |&side| side as usize));
    Ok(Saved { version: VERSION, model, width, height, fx, fy, cx, cy, skew, xi: xi.unwrap_or(0.0), distortion })
}
