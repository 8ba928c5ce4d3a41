//! Universal Transverse Mercator on WGS84, by Krüger's series, which is good to under a millimetre.

use super::Geodetic;
use super::geodesy::{EQUATOR_RADIUS_M, FLATTENING};

const SCALE: f64 = 0.9996;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UtmZone {
    number: u32,
    is_south: bool,
}

impl UtmZone {
    pub fn around(place: Geodetic) -> Self {
        Self { number: ((place.lon_deg + 180.0) / 6.0) as u32 % 60 + 1, is_south: place.lat_deg < 0.0 }
    }

    pub fn epsg(self) -> u32 {
        self.number + if self.is_south { 32_700 } else { 32_600 }
    }

    fn meridian_deg(self) -> f64 {
        f64::from(self.number) * 6.0 - 183.0
    }

    fn false_northing_m(self) -> f64 {
        if self.is_south { 1e7 } else { 0.0 }
    }

    /// Easting, northing and the height as it was.
    pub fn project(self, place: Geodetic) -> [f64; 3] {
        let n = FLATTENING / (2.0 - FLATTENING);
        let (eccentricity, sin_lat) = (2.0 * n.sqrt() / (1.0 + n), place.lat_deg.to_radians().sin());
        let conformal = (sin_lat.atanh() - eccentricity * (eccentricity * sin_lat).atanh()).sinh();
        let (sin_lon, cos_lon) = (place.lon_deg - self.meridian_deg()).to_radians().sin_cos();
        let (xi, eta) = (conformal.atan2(cos_lon), (sin_lon / conformal.hypot(1.0)).atanh());
        let terms = [
            (2.0, n / 2.0 - 2.0 * n * n / 3.0 + 5.0 * n.powi(3) / 16.0),
            (4.0, 13.0 * n * n / 48.0 - 3.0 * n.powi(3) / 5.0),
            (6.0, 61.0 * n.powi(3) / 240.0),
        ];
        let (east, north) = terms.iter().fold((eta, xi), |(east, north), (order, size)| {
            let (sin, cos) = (order * xi).sin_cos();
            (east + size * cos * (order * eta).sinh(), north + size * sin * (order * eta).cosh())
        });
        let radius_m = SCALE * EQUATOR_RADIUS_M / (1.0 + n) * (1.0 + n * n / 4.0 + n.powi(4) / 64.0);
        [500_000.0 + radius_m * east, self.false_northing_m() + radius_m * north, place.height_m]
    }

    /// As OGC well-known text.
    pub fn wkt(self) -> String {
        format!(
            "PROJCS[\"WGS 84 / UTM zone {}{}\",GEOGCS[\"WGS 84\",DATUM[\"WGS_1984\",\
             SPHEROID[\"WGS 84\",6378137,298.257223563]],PRIMEM[\"Greenwich\",0],UNIT[\"degree\",0.0174532925199433],\
             AUTHORITY[\"EPSG\",\"4326\"]],PROJECTION[\"Transverse_Mercator\"],PARAMETER[\"latitude_of_origin\",0],\
             PARAMETER[\"central_meridian\",{}],PARAMETER[\"scale_factor\",{SCALE}],PARAMETER[\"false_easting\",500000],\
             PARAMETER[\"false_northing\",{}],UNIT[\"metre\",1],AXIS[\"Easting\",EAST],AXIS[\"Northing\",NORTH],\
             AUTHORITY[\"EPSG\",\"{}\"]]",
            self.number,
            if self.is_south { 'S' } else { 'N' },
            self.meridian_deg(),
            self.false_northing_m(),
            self.epsg()
        )
    }
}
