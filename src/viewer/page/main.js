// Fetches the streams, and answers the mouse.

import { Camera } from "./camera.js";
import { Painter, isStale } from "./draw.js";
import { find, showHealth, showLegend, showReply, showSettings, showSummary, words } from "./panel.js";

const POLL_MS = 100;
const PATIENCE_MS = 2000;
/** A press that moves farther is a drag, not a click. */
const DRAG_PX = 4;
const LAYERS = ["terrain", "occupancy", "floor", "ceiling", "local_floor", "local_ceiling", "window"];

const canvas = find("map", HTMLCanvasElement);
const [layer, shading] = ["layer", "shading"].map((id) => find(id, HTMLSelectElement));
const camera = new Camera();
const painter = new Painter(/** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d")), camera);
/** @type {Streams} */
let streams = {};
/** @type {Vehicle} */
let vehicle = { kind: "car", length_m: 1, width_m: 1, height_m: 1, rear_overhang_m: 0.5 };
let [revision, aged_ms, isConnected, isDrawPending] = [0, performance.now(), true, false];

function draw() {
  isDrawPending = false;
  age();
  const names = LAYERS.filter((name) => streams[name]);
  if (names.join() !== [...layer.options].map((option) => option.value).join()) {
    layer.replaceChildren(...names.map((name) => new Option(words(name), name, false, name === layer.value)));
  }
  layer.hidden = shading.hidden = names.length === 0;
  const map = streams[layer.value] ?? streams.obstacles ?? streams.boundary ?? streams.cloud;
  const inBody = streams[layer.value]?.parts[0]?.frame === "body";
  if (camera.isFollowing) camera.target = (!inBody && streams.pose?.parts[0].position_m) || [0, 0, 0];
  [camera.width, camera.height] = [Math.max(1, canvas.clientWidth), Math.max(1, canvas.clientHeight)];
  if (canvas.width !== camera.width || canvas.height !== camera.height) [canvas.width, canvas.height] = [camera.width, camera.height];
  camera.aim();
  const [cloud, faces] = ["cloud", "faces"].map((id) => find(id, HTMLInputElement).checked);
  painter.draw(streams, { layer: layer.value, shading: shading.value, cloud, faces }, vehicle);

  let warning = map ? "" : "No map has arrived. Is the pipeline sending to this viewer's port?";
  if (map && isStale(map)) warning = `STALE: this map is ${map.age_s.toFixed(1)} s old`;
  if (!isConnected) warning = "STALE: the viewer has stopped";
  Object.assign(find("banner", HTMLElement), { textContent: warning, hidden: !warning });
  find("scale", HTMLElement).textContent = `Lines every 10 m, in ${inBody ? "body: one sweep, no pose" : "odom"}`;
  find("follow", HTMLElement).hidden = camera.isFollowing;
  showSummary(streams, map);
  showHealth(streams.health);
}

function redraw() {
  if (!isDrawPending) requestAnimationFrame(draw);
  isDrawPending = true;
}

/** What was last fetched goes on ageing, however long the next answer takes. */
function age() {
  for (const stream of Object.values(streams)) {
    if (stream) stream.age_s += (performance.now() - aged_ms) / 1000;
  }
  aged_ms = performance.now();
}

async function poll() {
  const waiting = setInterval(redraw, 3 * POLL_MS);
  try {
    const response = await fetch(`/streams?${revision}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    /** @type {[number, Streams]} */
    const [newest, changes] = await response.json();
    for (const [name, stream] of Object.entries(changes)) {
      if (stream) stream.parts ??= streams[name]?.parts ?? [];
    }
    [revision, streams, aged_ms, isConnected] = [newest, changes, performance.now(), true];
  } catch {
    [revision, isConnected] = [0, false];
  }
  clearInterval(waiting);
  redraw();
  setTimeout(poll, POLL_MS);
}

/** @param {unknown} action */
async function command(action) {
  try {
    const response = await fetch("/command", { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(action) });
    showReply(await response.json());
  } catch {
    showReply({ is_done: false, text: "the viewer did not take the command" });
  }
}

async function loadSettings() {
  const settings = await (await fetch("/settings")).json();
  vehicle = settings.vehicle;
  showSettings(settings.tunable, (key, value) => command({ set: { key, value } }).then(loadSettings));
}

let dragged_px = 0;
canvas.addEventListener("pointerdown", (event) => {
  dragged_px = 0;
  canvas.setPointerCapture(event.pointerId);
});
canvas.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
  dragged_px += buttons ? Math.hypot(movementX, movementY) : 0;
  if (!buttons || dragged_px < DRAG_PX) return;
  if (camera.isPerspective) {
    camera.yaw -= movementX / 200;
    camera.pitch = Math.min(1.5, Math.max(0.1, camera.pitch + movementY / 200));
  } else {
    const [[x, y, z], metres] = [camera.target, camera.span_m / camera.height];
    [camera.target, camera.isFollowing] = [[x - movementX * metres, y + movementY * metres, z], false];
  }
  redraw();
});
canvas.addEventListener("click", ({ offsetX, offsetY }) => {
  const goal = dragged_px < DRAG_PX && camera.ground(offsetX, offsetY);
  const map = streams[layer.value];
  if (!goal) return;
  if (map?.parts[0]?.frame === "body" || (map && isStale(map))) showReply({ is_done: false, text: "a goal needs a fresh map with a pose under it" });
  else command({ goal: { at_m: goal, run_id: (map ?? streams.pose)?.run_id ?? "" } });
});
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  camera.span_m = Math.min(400, Math.max(3, camera.span_m * Math.exp(event.deltaY / 600)));
  redraw();
});
const views = ["above", "perspective"].map((id) => find(id, HTMLButtonElement));
for (const button of views) {
  button.addEventListener("click", () => {
    camera.isPerspective = button.id === "perspective";
    views.forEach((other) => other.setAttribute("aria-pressed", `${other === button}`));
    redraw();
  });
}
find("follow", HTMLElement).addEventListener("click", () => (camera.isFollowing = true));
find("cancel", HTMLElement).addEventListener("click", () => command("cancel_goal"));
shading.addEventListener("change", () => showLegend(shading.value));

showLegend(shading.value);
await loadSettings();
camera.span_m = Math.max(16, 11 * vehicle.length_m);
poll();
