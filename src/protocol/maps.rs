//! What the vehicle sees: grids, boundaries, obstacle faces and points.
//!
//! A map too large for a datagram goes out in parts that share an `update` number. Each part stands alone.

use super::wire::{codes, record};

codes! {
    /// The coordinates that positions are given in.
    pub enum Frame {
        /// Not a frame that this release knows.
        Unknown = 0,
        /// Fixed to the ground, level, and free of jumps.
        Odom = 1,
        /// The sensor's own frame at the time of the data, moved by its mount: one sweep, with no pose behind it.
        Body = 2,
        /// East-north-up at the geodetic origin.
        Map = 3,
        /// Latitude and longitude in degrees, and height above the WGS84 ellipsoid. For commands only.
        Geodetic = 4,
    }
}

codes! {
    /// What a cell or a point is, for this vehicle.
    pub enum Class {
        /// Not seen. Never free.
        Unknown = 0,
        /// Ground that the vehicle can drive on.
        Drivable = 1,
        /// Ground that it cannot, or cannot reach.
        Ground = 2,
        /// Something in the way, or a hole.
        Obstacle = 3,
        /// Something above the vehicle's height, over ground that was not seen.
        Overhead = 4,
    }
}

codes! {
    /// Which map a tile belongs to.
    pub enum Layer {
        /// Not a layer that this release knows.
        Unknown = 0,
        /// The ground around the vehicle.
        Terrain = 1,
        /// Where the vehicle fits, indoors: each cell is drivable, obstacle or unknown.
        Occupancy = 2,
        /// The highest surface that the vehicle cannot pass under.
        Floor = 3,
        /// The lowest surface that it can pass under.
        Ceiling = 4,
        /// The floor near the vehicle, in finer cells.
        LocalFloor = 5,
        /// The ceiling near the vehicle, in finer cells.
        LocalCeiling = 6,
        /// Three upright panels ahead. A cell's height is how far a surface stands out toward the vehicle.
        Window = 7,
        /// The ground beyond the terrain grid, from one sweep, in coarse cells. None of it is drivable.
        Far = 8,
    }
}

record! {
    /// One tile of a grid. Cells run along x, then row by row along y.
    pub struct Grid {
        /// Counts the updates of this layer.
        update: u32,
        /// This tile's number within the update.
        part: u16,
        /// How many tiles the update has. Tiles that are wholly unknown are not sent.
        parts: u16,
        /// The map that the tile belongs to.
        layer: Layer,
        /// The frame of `origin_m` and `orientation`.
        frame: Frame,
        /// Cells in a row.
        columns: u8,
        /// Rows of cells.
        rows: u8,
        /// A cell's size along the tile's x and y.
        cell_m: [f32; 2],
        /// The low corner of the first cell, at the level that heights are counted from.
        origin_m: [f64; 3],
        /// The tile's axes in the frame, as a quaternion x, y, z, w. The identity for level maps.
        orientation: [f32; 4],
        /// Each cell's [`Class`], as its code.
        class: Vec<u8>,
        /// 0 to 254 for an accessibility of 0 to 1, or [`Grid::NO_ACCESSIBILITY`].
        accessibility: Vec<u8>,
        /// The surface along the tile's z from `origin_m`, or [`Grid::NO_HEIGHT`].
        height_mm: Vec<i16>,
    }
}

impl Grid {
    /// The accessibility of a cell that has none.
    pub const NO_ACCESSIBILITY: u8 = u8::MAX;
    /// The height of a cell that has none.
    pub const NO_HEIGHT: i16 = i16::MIN;

    /// The centre in x and y, and the class, of each cell of a level tile.
    pub fn cells(&self) -> impl Iterator<Item = ([f64; 2], Class)> {
        let columns = usize::from(self.columns).max(1);
        self.class.iter().enumerate().map(move |(index, &class)| {
            let cell = [index % columns, index / columns];
            let centre_m =
                [0, 1].map(|axis| self.origin_m[axis] + (cell[axis] as f64 + 0.5) * f64::from(self.cell_m[axis]));
            (centre_m, Class::from(class))
        })
    }
}

codes! {
    /// Where a boundary lies, seen from the vehicle.
    pub enum Side {
        /// Neither, or not known.
        Unknown = 0,
        /// To its left.
        Left = 1,
        /// To its right.
        Right = 2,
    }
}

codes! {
    /// What ends the road.
    pub enum BoundaryKind {
        /// Not known.
        Unknown = 0,
        /// A step up.
        Rising = 1,
        /// A step down.
        Dropping = 2,
    }
}

record! {
    /// One edge of the road, as a polyline.
    pub struct Boundary {
        /// Counts the updates of the boundaries.
        update: u32,
        /// This polyline's number within the update.
        part: u16,
        /// How many the update has. An update that found none is one part with no points.
        parts: u16,
        /// The frame of `origin_m`.
        frame: Frame,
        /// Where it lies, seen from the vehicle.
        side: Side,
        /// Whether the ground beyond is higher or lower.
        kind: BoundaryKind,
        /// The step from the road to the ground beyond, negative for a drop; NaN if not measured.
        height_m: f32,
        /// What the points are measured from.
        origin_m: [f64; 3],
        /// The vertices, at road level.
        points_m: Vec<[f32; 3]>,
    }
}

record! {
    /// A roughly flat patch of occupied space.
    #[derive(Copy)]
    pub struct Face {
        /// Its centroid, from the message's `origin_m`.
        centroid_m: [f32; 3],
        /// Its unit normal.
        normal: [f32; 3],
        /// The low corner of its bounding box, from `origin_m`.
        min_m: [f32; 3],
        /// The high corner of its bounding box, from `origin_m`.
        max_m: [f32; 3],
        /// How many voxels it has.
        voxels: u32,
    }
}

record! {
    /// Some faces of the 3D map.
    pub struct Obstacles {
        /// Counts the updates of the faces.
        update: u32,
        /// This datagram's number within the update.
        part: u16,
        /// How many datagrams the update has.
        parts: u16,
        /// The frame of `origin_m`.
        frame: Frame,
        /// What the faces are measured from.
        origin_m: [f64; 3],
        /// The faces.
        faces: Vec<Face>,
    }
}

record! {
    /// Some points of a cloud.
    pub struct Cloud {
        /// Counts the clouds.
        update: u32,
        /// This datagram's number within the update.
        part: u16,
        /// How many datagrams the update has.
        parts: u16,
        /// The frame of `origin_m`.
        frame: Frame,
        /// What the points are measured from.
        origin_m: [f64; 3],
        /// The length of one unit of `points`.
        unit_m: f32,
        /// Positions from `origin_m`.
        points: Vec<[i16; 3]>,
        /// Each point's intensity, on its sensor's scale.
        intensity: Vec<u8>,
        /// Each point's red, green and blue, all 0 where no camera saw it. Empty without a camera.
        colour: Vec<[u8; 3]>,
    }
}
