// The messages as the server gives them, with the field names of docs/protocol.md.

type Vec3 = [number, number, number];
type Quaternion = [number, number, number, number];
type Rgb = [number, number, number];

interface Tile {
  frame: string;
  columns: number;
  cell_m: [number, number];
  origin_m: Vec3;
  orientation: Quaternion;
  class: number[];
  accessibility: number[];
  height_mm: number[];
}

interface Component {
  name: string;
  state: string;
  rate_hz: number;
  latency_us: number;
  wrong: number;
  dropped: number;
  detail: string;
}

interface Stream<Message> {
  age_s: number;
  valid_s: number;
  is_replay: boolean;
  run_id: string;
  parts: Message[];
}

interface NamedStreams {
  pose?: Stream<{ quality: string; position_m: Vec3; orientation: Quaternion; velocity_mps: Vec3; lat_deg: number | null; lon_deg: number | null }>;
  boundary?: Stream<{ kind: string; origin_m: Vec3; points_m: Vec3[] }>;
  obstacles?: Stream<{ origin_m: Vec3; faces: { min_m: Vec3; max_m: Vec3 }[] }>;
  objects?: Stream<{ origin_m: Vec3; objects: { id: number; centre_m: Vec3; velocity_mps: Vec3; size_m: Vec3; yaw_rad: number }[] }>;
  path?: Stream<{ status: string; reason: string; is_assumed: boolean; goal_m: Vec3; next_m: Vec3; origin_m: Vec3; waypoints_m: Vec3[] }>;
  cloud?: Stream<{ origin_m: Vec3; unit_m: number; points: Vec3[]; intensity: number[]; colour: Rgb[] }>;
  health?: Stream<{ state: string; components: Component[] }>;
}

/** Grids go by the name of their layer. */
type Streams = NamedStreams & { [layer: string]: Stream<Tile> | undefined };

interface Vehicle {
  kind: string;
  length_m: number;
  width_m: number;
  height_m: number;
  rear_overhang_m: number;
}

interface Choices {
  layer: string;
  shading: string;
  cloud: boolean;
  faces: boolean;
}
