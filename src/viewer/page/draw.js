// Draws the streams on the canvas. Cells and points are squares in a depth buffer, so no GPU is needed.

import { add, rotate } from "./camera.js";

/** @typedef {import("./camera.js").Camera} Camera */

/** @type {Rgb} */
const BACKGROUND = [22, 25, 31];
/** @type {[string, Rgb][]} By the code of the class. */
const CLASSES = [
  ["Unknown", BACKGROUND],
  ["Drivable", [64, 186, 112]],
  ["Other ground", [128, 123, 114]],
  ["Obstacle", [232, 76, 61]],
  ["Overhead", [104, 96, 190]],
];
/** @type {Record<string, [string, Rgb]>} */
const LINES = {
  rising: ["Curb, rising", [255, 214, 64]],
  dropping: ["Curb, dropping", [255, 120, 220]],
  faces: ["Face", [255, 160, 90]],
  objects: ["Moving object", [80, 240, 240]],
  path: ["Path", [90, 190, 255]],
};
const OBSTACLE = 3;
const NO_ACCESSIBILITY = 255;
const NO_HEIGHT = -32768;
const RULE_M = 10;

/**
 * @param {Stream<unknown>} stream
 * @returns {boolean}
 */
export function isStale(stream) {
  return stream.age_s >= stream.valid_s;
}

/**
 * From blue at 0 to yellow at 1.
 * @param {number} share
 * @returns {Rgb}
 */
function ramp(share) {
  const t = Math.min(1, Math.max(0, share));
  return [50 + 200 * t * t, 50 + 180 * t, 150 - 90 * t];
}

/**
 * @param {string} shading
 * @returns {[string, Rgb][]}
 */
export function legend(shading) {
  /** @type {Record<string, string[]>} */
  const steps = { accessibility: ["Inaccessible, 0", "0.5", "Accessible, 1"], height: ["0.5 m below", "Level", "0.5 m above"] };
  /** @type {[string, Rgb][]} */
  const cells = steps[shading]?.map((label, step) => [label, ramp(step / 2)]) ?? CLASSES.slice(1);
  return [...cells, CLASSES[0], ...Object.values(LINES)];
}

/**
 * @param {Rgb} colour
 * @param {boolean} stale
 * @returns {Rgb}
 */
function aged(colour, stale) {
  const grey = 30 + (colour[0] + colour[1] + colour[2]) / 12;
  return stale ? [grey, grey, grey] : colour;
}

/**
 * @param {Rgb} colour
 * @param {number} light
 * @returns {number} A pixel, as a little-endian word.
 */
function pixel(colour, light) {
  return (255 << 24) | ((colour[2] * light) << 16) | ((colour[1] * light) << 8) | (colour[0] * light);
}

export class Painter {
  image = new ImageData(1, 1);
  pixels = new Int32Array(1);
  depths = new Float32Array(1);

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {Camera} camera
   */
  constructor(context, camera) {
    this.context = context;
    this.camera = camera;
  }

  /**
   * @param {Streams} streams
   * @param {Choices} choices
   * @param {Vehicle} vehicle
   */
  draw(streams, choices, vehicle) {
    const { width, height } = this.camera;
    if (this.image.width !== width || this.image.height !== height) {
      this.image = new ImageData(width, height);
      this.pixels = new Int32Array(this.image.data.buffer);
      this.depths = new Float32Array(width * height);
    }
    this.pixels.fill(pixel(BACKGROUND, 1));
    this.depths.fill(Infinity);
    for (const grid of [streams[choices.layer], choices.layer === "terrain" ? streams.far : undefined]) {
      grid?.parts.forEach((tile) => this.tile(tile, choices.shading, isStale(grid), grid === streams.far ? 0.55 : 1));
    }
    if (choices.cloud && streams.cloud) this.cloud(streams.cloud);
    this.context.putImageData(this.image, 0, 0);

    this.rules();
    const { boundary, obstacles, path, pose } = streams;
    for (const line of boundary?.parts ?? []) {
      const colour = aged((LINES[line.kind] ?? LINES.rising)[1], !boundary || isStale(boundary));
      this.line(line.points_m.map((point) => add(line.origin_m, point)), colour, 2.5);
    }
    for (const { origin_m, faces } of (choices.faces && obstacles?.parts) || []) {
      const colour = aged(LINES.faces[1], !obstacles || isStale(obstacles));
      faces.forEach((face) => this.box(face.min_m, face.max_m, (corner) => add(origin_m, corner), colour, 1));
    }
    if (streams.objects) this.objects(streams.objects);
    if (path) this.path(path);
    const inOdom = streams[choices.layer]?.parts[0]?.frame !== "body";
    this.vehicle(vehicle, inOdom ? pose : undefined);
  }

  /**
   * @param {number} x
   * @param {number} y
   * @param {number} z
   * @param {number} size_m
   * @param {number} colour
   */
  square(x, y, z, size_m, colour) {
    const { at, width, height } = this.camera;
    if (!this.camera.project(x, y, z)) return;
    const half = Math.max(0.6, (size_m * at.scale) / 2 + 0.1);
    const left = Math.max(0, Math.round(at.x - half)), right = Math.min(width, Math.round(at.x + half));
    const bottom = Math.min(height, Math.round(at.y + half));
    for (let row = Math.max(0, Math.round(at.y - half)); row < bottom; row++) {
      for (let index = row * width + left; index < row * width + right; index++) {
        if (at.depth < this.depths[index]) {
          this.depths[index] = at.depth;
          this.pixels[index] = colour;
        }
      }
    }
  }

  /**
   * @param {Tile} tile
   * @param {string} shading
   * @param {boolean} stale
   * @param {number} light
   */
  tile(tile, shading, stale, light) {
    const { origin_m, cell_m, columns, orientation } = tile;
    const [u, v, w] = [rotate(orientation, [cell_m[0], 0, 0]), rotate(orientation, [0, cell_m[1], 0]), rotate(orientation, [0, 0, 1])];
    const size_m = Math.max(...cell_m) * (this.camera.isPerspective ? 1.3 : 1);
    tile.class.forEach((code, cell) => {
      if (code === 0 || code >= CLASSES.length) return;
      const value = tile.accessibility[cell], height_m = tile.height_mm[cell] === NO_HEIGHT ? 0 : tile.height_mm[cell] / 1000;
      let colour = CLASSES[code][1], own = light;
      if (shading === "height") colour = ramp(0.5 + height_m);
      else if (shading === "accessibility") colour = value === NO_ACCESSIBILITY ? [60, 63, 70] : ramp(value / 254);
      else if (code !== OBSTACLE) own *= 0.8 + (value === NO_ACCESSIBILITY ? 0 : (0.2 * value) / 254);
      colour = aged(colour, stale);
      const i = (cell % columns) + 0.5, j = Math.floor(cell / columns) + 0.5;
      const x = origin_m[0] + i * u[0] + j * v[0] + height_m * w[0], y = origin_m[1] + i * u[1] + j * v[1] + height_m * w[1];
      const z = origin_m[2] + i * u[2] + j * v[2] + height_m * w[2];
      // The grid does not say how tall an obstacle is. In perspective each gets a short post.
      const levels = code === OBSTACLE && this.camera.isPerspective && light === 1 ? 4 : 0;
      for (let level = 0; level <= levels; level++) {
        this.square(x, y, z + level * cell_m[0], size_m, pixel(colour, own * (1 - 0.1 * (levels - level))));
      }
    });
  }

  /** @param {NonNullable<NamedStreams["cloud"]>} cloud */
  cloud(cloud) {
    for (const { origin_m, unit_m, points, intensity, colour } of cloud.parts) {
      points.forEach(([x, y, z], index) => {
        const grey = Math.min(255, 130 + intensity[index]);
        /** @type {Rgb} */
        const own = colour[index]?.some(Boolean) ? colour[index] : [0.85 * grey, 0.9 * grey, grey];
        const value = pixel(aged(own, isStale(cloud)), 1);
        this.square(origin_m[0] + x * unit_m, origin_m[1] + y * unit_m, origin_m[2] + z * unit_m, 0.1, value);
      });
    }
  }

  /**
   * @param {Vec3[]} points
   * @param {Rgb} colour
   * @param {number} width
   */
  line(points, colour, width) {
    const { context, camera } = this;
    let isDown = false;
    context.beginPath();
    for (const point of points) {
      const isVisible = camera.project(...point);
      if (isVisible) context[isDown ? "lineTo" : "moveTo"](camera.at.x, camera.at.y);
      isDown = isVisible;
    }
    Object.assign(context, { strokeStyle: `rgb(${colour.join(" ")})`, lineWidth: width, lineJoin: "round" });
    context.stroke();
  }

  rules() {
    const [x, y, z] = this.camera.target;
    const marks = (/** @type {number} */ middle) => Array.from({ length: 17 }, (_, step) => (Math.round(middle / RULE_M) + step - 8) * RULE_M);
    this.context.globalAlpha = 0.07;
    for (const fixed of marks(x)) this.line(marks(y).map((along) => [fixed, along, z]), [255, 255, 255], 1);
    for (const fixed of marks(y)) this.line(marks(x).map((along) => [along, fixed, z]), [255, 255, 255], 1);
    this.context.globalAlpha = 1;
  }

  /**
   * @param {Vec3} low
   * @param {Vec3} high
   * @param {(corner: Vec3) => Vec3} place
   * @param {Rgb} colour
   * @param {number} width
   */
  box(low, high, place, colour, width) {
    const ring = [[low[0], low[1]], [high[0], low[1]], [high[0], high[1]], [low[0], high[1]], [low[0], low[1]]];
    for (const z of [low[2], high[2]]) this.line(ring.map(([x, y]) => place([x, y, z])), colour, width);
    for (const [x, y] of ring.slice(1)) this.line([place([x, y, low[2]]), place([x, y, high[2]])], colour, width);
  }

  /**
   * Each gets its box, its id, and a line to where it will be in a second.
   * @param {NonNullable<NamedStreams["objects"]>} stream
   */
  objects(stream) {
    const { context, camera } = this;
    const colour = aged(LINES.objects[1], isStale(stream));
    for (const { origin_m, objects } of stream.parts) {
      for (const { id, centre_m, velocity_mps, size_m, yaw_rad } of objects) {
        const centre = add(origin_m, centre_m), [x, y, z] = size_m.map((side_m) => side_m / 2);
        const place = (/** @type {Vec3} */ corner) => add(centre, rotate([0, 0, Math.sin(yaw_rad / 2), Math.cos(yaw_rad / 2)], corner));
        this.box([-x, -y, -z], [x, y, z], place, colour, 2);
        this.line([centre, add(centre, velocity_mps)], colour, 2);
        Object.assign(context, { fillStyle: `rgb(${colour.join(" ")})`, font: "12px sans-serif" });
        if (camera.project(...place([x, y, z]))) context.fillText(`${id}`, camera.at.x + 4, camera.at.y - 4);
      }
    }
  }

  /** @param {NonNullable<NamedStreams["path"]>} stream */
  path(stream) {
    const { origin_m, waypoints_m, goal_m, next_m, status } = stream.parts[0];
    const colour = aged(LINES.path[1], isStale(stream) || status === "stale");
    const radius_m = this.camera.span_m / 80;
    const circle = (/** @type {Vec3} */ centre, /** @type {number} */ size_m) =>
      Array.from({ length: 21 }, (_, step) => add(centre, [size_m * Math.cos((step * Math.PI) / 10), size_m * Math.sin((step * Math.PI) / 10), 0]));
    this.line(waypoints_m.map((point) => add(origin_m, point)), colour, 4);
    if (goal_m[0] !== null) this.line(circle(goal_m, radius_m), colour, 3);
    if (status === "following") this.line(circle(next_m, radius_m / 3), [255, 255, 255], 3);
  }

  /**
   * @param {Vehicle} vehicle
   * @param {NamedStreams["pose"]} pose
   */
  vehicle({ kind, length_m, width_m, height_m, rear_overhang_m }, pose) {
    const now = pose?.parts[0];
    const place = (/** @type {Vec3} */ corner) => (now ? add(now.position_m, rotate(now.orientation, corner)) : corner);
    const [nose, side] = [length_m - rear_overhang_m, width_m / 2];
    const colour = aged([255, 255, 255], pose !== undefined && isStale(pose));
    // A drone's origin is its centre.
    const top = kind === "drone" ? height_m / 2 : height_m;
    this.box([-rear_overhang_m, -side, top - height_m], [nose, side, top], place, colour, 1.5);
    this.line([place([nose - side, side, top]), place([nose, 0, top]), place([nose - side, -side, top])], colour, 1.5);
  }
}
