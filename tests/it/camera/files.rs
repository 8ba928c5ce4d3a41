//! Intrinsics files, images, and the models' geometry.

use clearway::internals::camera::{Intrinsics, Lens, panorama};
use clearway::internals::formats::{Image, intrinsics_toml, read_image, read_intrinsics};
use clearway::internals::geometry::Vec3;

fn read(text: &str) -> anyhow::Result<Intrinsics> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    read_intrinsics(file.path())
}

fn camera(lens: Lens) -> Intrinsics {
    let distortion = [-0.1, 0.02, 0.001, -0.002, 0.0, 0.0, 0.0, 0.0];
    Intrinsics { fy: 501.0, cx: 320.0, cy: 240.0, distortion, ..Intrinsics::ideal(lens, 640, 480, 500.0) }
}

#[test]
fn every_form_of_intrinsics_gives_the_same_camera() {
    let (k, d) = ("[500., 0, 3.2e+02, 0, 501,\n   240, 0, 0, 1]", "[-0.1, 0.02, 0.001, -0.002]");
    let matrix = |tag: &str, data: &str| format!("{tag}\n  rows: 3\n  cols: 3\n  dt: d\n  data: {data}\n");
    let saved = |tag: &str| {
        let (k, d) = (matrix(tag, k), matrix(tag, d));
        format!("image_width: 640\nimage_height: 480 # px\ncamera_matrix: {k}distortion_coefficients: {d}")
    };
    let kalibr = |lead: &str, model: &str| {
        format!(
            "cam0:\n  intrinsics: [{lead}500, 501, 320, 240]\n  distortion_model: {model}\n  distortion_coeffs: {d}\n  \
             resolution: [640, 480]\ncam1:\n  intrinsics: [9, 9, 9, 9]"
        )
    };
    let forms = [
        (Lens::Pinhole, format!("%YAML:1.0\n---\n{}", saved("!!opencv-matrix"))),
        (Lens::Pinhole, format!("\u{FEFF}{}distortion_model: plumb_bob\n", saved("")).replace('\n', "\r\n")),
        (Lens::Fisheye, format!("distortion_model: \"fisheye\"\nwidth: 640\nheight: 480\nD: {d}\nK: {k}")),
        (
            Lens::Pinhole,
            format!("height: 480\nwidth: 640\nd:\n- -0.1\n- 0.02\n- 0.001\n- -0.002\nk: {k}\nroi:\n  width: 0"),
        ),
        (Lens::Fisheye, kalibr("", "equidistant")),
        (Lens::Mirror, kalibr("1.0, ", "radtan")),
        (Lens::Mirror, intrinsics_toml(&camera(Lens::Mirror)).unwrap()),
    ];
    for (lens, text) in forms {
        assert_eq!(read(&text).unwrap(), camera(lens), "{text}");
    }
    let refusals = [
        (String::new(), "no camera_matrix"),
        (saved("").replace("500.", "0"), "calibrated"),
        (saved("").replace("501", "nan"), "finite"),
        (saved("") + "distortion_model: fov", "fov"),
        (intrinsics_toml(&camera(Lens::Pinhole)).unwrap().replace("version = 1", "version = 2"), "newer"),
    ];
    for (text, cause) in refusals {
        assert!(format!("{:#}", read(&text).unwrap_err()).contains(cause), "{text}");
    }
}

#[test]
fn projections_match_opencv_and_rays_undo_them() {
    let point = Vec3::new(0.4, -0.3, 1.0);
    for (lens, expected) in [(Lens::Pinhole, [514.56, 93.7255]), (Lens::Fisheye, [501.6447, 103.494])] {
        assert!((camera(lens).project(&point) - nalgebra::Vector2::from(expected)).norm() < 1e-3);
    }
    for camera in [Lens::Pinhole, Lens::Fisheye, Lens::Mirror].map(camera) {
        assert!(camera.ray(&camera.project(&point)).unwrap().angle(&point) < 1e-7);
    }
    // At 60° this lens's polynomial has come back to the middle of the image.
    let folded = Intrinsics { distortion: [-0.33, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], ..camera(Lens::Pinhole) };
    assert!((folded.widest_rad().to_degrees() - 45.0).abs() < 0.5);
}

#[test]
fn a_panorama_puts_a_direction_where_it_belongs() {
    let (camera, mut image) = (Intrinsics::ideal(Lens::Mirror, 400, 400, 120.0), Image::filled(400, 400, [0; 3]));
    let [x, y] = camera.pixel_at(&camera.project(&Vec3::y())).unwrap();
    image.pixels[y * 400 + x] = [255; 3];
    let unwrapped = panorama(&image, &camera, 720, [110f64.to_radians(), 30f64.to_radians()]);
    let brightest = (0..unwrapped.pixels.len()).max_by_key(|&at| unwrapped.pixels[at]).unwrap();
    assert!((brightest % 720).abs_diff(180) <= 1 && (brightest / 720).abs_diff(40) <= 1, "{brightest}");
}

#[test]
fn an_image_that_is_cut_short_is_an_error_that_names_it() {
    let folder = tempfile::tempdir().unwrap();
    let (path, image) = (folder.path().join("cut.png"), Image::filled(9, 7, [1, 2, 3]));
    image.save_png(&path).unwrap();
    assert_eq!(read_image(&path).unwrap(), image);
    let bytes = std::fs::read(&path).unwrap();
    for cut in [&bytes[..bytes.len() - 30], &[0xFF, 0xD8, 0xFF, 0xDA, 0, 2, 7], &[]] {
        std::fs::write(&path, cut).unwrap();
        assert!(read_image(&path).unwrap_err().to_string().contains("cut.png"));
    }
}
