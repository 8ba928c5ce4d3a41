// Between the map's frame and the canvas, from above or in perspective.

/**
 * @param {Quaternion} turn
 * @param {Vec3} vector
 * @returns {Vec3}
 */
export function rotate([x, y, z, w], [a, b, c]) {
  const [p, q, r] = [2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)];
  return [a + w * p + y * r - z * q, b + w * q + z * p - x * r, c + w * r + x * q - y * p];
}

/**
 * @param {Vec3} a
 * @param {Vec3} b
 * @returns {Vec3}
 */
export function add(a, b) {
  return [a[0] + b[0], a[1] + b[1], a[2] + b[2]];
}

export class Camera {
  /** @type {Vec3} */
  target = [0, 0, 0];
  isFollowing = true;
  isPerspective = false;
  /** The direction that is up on the canvas, and how far the view looks down, in perspective. */
  yaw = 0.3;
  pitch = 0.55;
  /** How much ground the canvas's height spans, at the target. */
  span_m = 48;
  width = 1;
  height = 1;
  /** The last point given to `project`: its pixel, its depth, and the pixels to a metre there. */
  at = { x: 0, y: 0, depth: 0, scale: 0 };
  /** @type {Vec3[]} Right, up and forward. */
  axes = [];

  /** Takes up changes to the fields above. */
  aim() {
    const [yaw, pitch] = this.isPerspective ? [this.yaw, this.pitch] : [Math.PI / 2, Math.PI / 2];
    const [cy, sy, cp, sp] = [Math.cos(yaw), Math.sin(yaw), Math.cos(pitch), Math.sin(pitch)];
    this.axes = [[sy, -cy, 0], [cy * sp, sy * sp, cp], [cy * cp, sy * cp, -sp]];
  }

  /**
   * Fills `at`, which spares an object for each of many points. False if the point is behind the camera.
   * @param {number} x
   * @param {number} y
   * @param {number} z
   * @returns {boolean}
   */
  project(x, y, z) {
    const right = this.axes[0], up = this.axes[1], forward = this.axes[2], at = this.at;
    const dx = x - this.target[0], dy = y - this.target[1], dz = z - this.target[2];
    at.depth = this.span_m + dx * forward[0] + dy * forward[1] + dz * forward[2];
    at.scale = this.height / (this.isPerspective ? at.depth : this.span_m);
    at.x = this.width / 2 + (dx * right[0] + dy * right[1]) * at.scale;
    at.y = this.height / 2 - (dx * up[0] + dy * up[1] + dz * up[2]) * at.scale;
    return !this.isPerspective || at.depth > this.span_m / 20;
  }

  /**
   * The place under a pixel, at the target's height; null above the horizon.
   * @param {number} x
   * @param {number} y
   * @returns {[number, number] | null}
   */
  ground(x, y) {
    const [right, up, forward] = this.axes;
    const [u, v] = [(x - this.width / 2) / this.height, (this.height / 2 - y) / this.height];
    const depth = (this.span_m * forward[2]) / (forward[2] + v * up[2]);
    const along = (/** @type {number} */ axis) =>
      this.target[axis] + depth * (u * right[axis] + v * up[axis]) + (depth - this.span_m) * forward[axis];
    return depth > 0 ? [along(0), along(1)] : null;
  }
}
