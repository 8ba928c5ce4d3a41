// The side panel and the legend. Whatever comes from outside goes in as text, never as markup.

import { isStale, legend } from "./draw.js";

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
export function find(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page has no #${id}`);
  return found;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/**
 * @param {string} name
 * @returns {string}
 */
export function words(name) {
  return name.replaceAll("_", " ");
}

/** @param {string} shading */
export function showLegend(shading) {
  const rows = legend(shading).map(([label, colour]) => {
    const swatch = make("i", {});
    swatch.style.background = `rgb(${colour.join(" ")})`;
    return make("li", {}, swatch, label);
  });
  find("legend", HTMLElement).replaceChildren(...rows);
}

/** @param {NamedStreams["health"]} health */
export function showHealth(health) {
  const state = !health || isStale(health) ? "silent" : health.parts[0].state;
  Object.assign(find("state", HTMLElement), { textContent: state, className: `state ${state}` });
  const rows = (health?.parts ?? []).flatMap((part) => part.components).flatMap((component) => {
    const figures = [component.rate_hz.toFixed(0), (component.latency_us / 1000).toFixed(1), `${component.wrong + component.dropped}`];
    const own = make("td", { className: `state ${component.state}` }, words(component.state));
    const row = make("tr", {}, make("td", {}, component.name), own, ...figures.map((figure) => make("td", {}, figure)));
    return component.detail ? [row, make("tr", {}, make("td", { className: "detail", colSpan: 5 }, component.detail))] : [row];
  });
  Object.assign(find("health", HTMLElement), { className: state === "silent" ? "stale" : "" }).replaceChildren(...rows);
}

/**
 * @param {{status: string, reason: string, is_assumed: boolean}} path
 * @returns {string}
 */
function verdict({ status, reason, is_assumed }) {
  if (is_assumed) return `${words(status)} (assumed free)`;
  return words(reason === "none" ? status : `${status}: ${reason}`);
}

/**
 * @param {Streams} streams
 * @param {Stream<unknown> | undefined} map
 */
export function showSummary({ pose, path }, map) {
  const now = pose?.parts[0];
  /** @type {[string, string | undefined, Stream<unknown> | undefined][]} */
  const rows = [
    ["Speed", now && `${(3.6 * Math.hypot(...now.velocity_mps)).toFixed(1)} km/h`, pose],
    ["Position", now && (now.lat_deg === null ? "local only" : `${now.lat_deg.toFixed(6)}°, ${now.lon_deg?.toFixed(6)}°`), pose],
    ["Pose", now?.quality, pose],
    ["Map age", map && `${(1000 * map.age_s).toFixed(0)} ms${map.is_replay ? ", replayed" : ""}`, map],
    ["Path", path && verdict(path.parts[0]), path],
  ];
  const cells = rows.flatMap(([label, text, stream]) => {
    const stale = stream !== undefined && isStale(stream);
    const shown = `${text ?? "none"}${stale ? " (stale)" : ""}`;
    return [make("dt", {}, label), make("dd", { id: label.toLowerCase().replace(" ", "-"), className: stale ? "stale" : "" }, shown)];
  });
  find("summary", HTMLElement).replaceChildren(...cells);
}

/**
 * @param {[string, string, number][]} tunable The label, the key and the value of each.
 * @param {(key: string, value: string) => void} change
 */
export function showSettings(tunable, change) {
  const rows = tunable.map(([label, key, value]) => {
    const input = make("input", { name: key, value: `${value}`, inputMode: "decimal" });
    input.addEventListener("change", () => change(key, input.value));
    return make("label", {}, label, input);
  });
  find("settings", HTMLElement).replaceChildren(...rows);
}

/** @param {{is_done: boolean, text: string}} reply */
export function showReply({ is_done, text }) {
  const textContent = is_done ? text || "Done" : `Refused: ${text}`;
  Object.assign(find("reply", HTMLElement), { textContent, className: is_done ? "state ok" : "state" });
}
