//! The newest of everything that a pipeline has sent, put together as a consumer would.

use crate::protocol::{Boundary, Grid, Header, Health, Layer, Message, Objects, Path, Pose};

#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    /// The tiles of each layer's newest update that is whole, or that the next has begun to replace.
    pub tiles: Vec<Grid>,
    /// The header of the last of those.
    pub tiles_header: Header,
    /// Empty until one is sent.
    pub boundaries: Vec<Boundary>,
    /// The parts of the newest update.
    pub objects: Vec<Objects>,
    pub pose: Option<Pose>,
    pub path: Option<Path>,
    pub health: Option<Health>,
    arriving: Vec<(Header, Grid)>,
}

impl Snapshot {
    pub fn absorb(&mut self, header: &Header, message: Message) {
        match message {
            Message::Grid(tile) => self.absorb_tile(header, tile),
            Message::Boundary(boundary) => {
                self.boundaries.retain(|held| held.update == boundary.update);
                self.boundaries.push(boundary);
            }
            Message::Objects(objects) => {
                self.objects.retain(|held| held.update == objects.update);
                self.objects.push(objects);
            }
            Message::Pose(pose) => self.pose = Some(pose),
            Message::Path(path) => self.path = Some(path),
            Message::Health(health) => match &mut self.health {
                Some(held) if health.part > 0 => held.components.extend(health.components),
                held => *held = Some(health),
            },
            _ => {}
        }
    }

    fn absorb_tile(&mut self, header: &Header, tile: Grid) {
        let (layer, parts) = (tile.layer, usize::from(tile.parts));
        if self.arriving.iter().any(|(_, held)| held.layer == layer && held.update != tile.update) {
            self.show(layer);
        }
        self.arriving.push((*header, tile));
        if self.arriving.iter().filter(|(_, held)| held.layer == layer).count() >= parts {
            self.show(layer);
        }
    }

    /// Replaces a layer by what has arrived of it.
    fn show(&mut self, layer: Layer) {
        self.tiles.retain(|held| held.layer != layer);
        for (header, tile) in self.arriving.extract_if(.., |(_, held)| held.layer == layer) {
            self.tiles_header = header;
            self.tiles.push(tile);
        }
    }
}
