// Draws an item at the home, a copy of it, and the band that the copy's tolerance allows.

import { svg } from "./dom.js";

/** @typedef {{time: number, value: number, slack: number}} Point A value that is NaN is a gap. */

const LONGEST_MS = 30_000;
const SHORTEST_MS = 5000;

/** Points that are closer than this would share a pixel, so only the last of them is kept. */
const GRAIN_MS = 10;

const MARGIN = { top: 8, right: 64, bottom: 22 };
const LABEL_WIDTH = 64;

/**
 * Adds a point, and drops those that would no longer be drawn.
 * @template {{time: number}} T
 * @param {T[]} points
 * @param {T} point
 */
export function record(points, point) {
  const grain = (/** @type {T} */ it) => Math.floor(it.time / GRAIN_MS);
  const last = points.at(-1);
  if (last && grain(last) >= grain(point)) points.pop();
  points.push(point);
  while (points.length > 1 && points[1].time < point.time - LONGEST_MS) points.shift();
}

/**
 * Round numbers between two others.
 * @type {(low: number, high: number, steps?: number) => number[]}
 */
function ticks(low, high, steps = 6) {
  const power = 10 ** Math.floor(Math.log10((high - low) / steps));
  const step = power * ([1, 2, 5].find((it) => (high - low) / (it * power) <= steps) ?? 10);
  const all = Array.from({ length: 7 }, (_, index) => (Math.ceil(low / step) + index) * step);
  return all.filter((it) => it <= high).map((it) => Number(it.toPrecision(12)));
}

/** @type {(chart: Element, truth: Point[], copy: Point[], now: number, ifEmpty: string) => void} */
export function drawChart(chart, truth, copy, now, ifEmpty) {
  const [width, height] = [chart.clientWidth - MARGIN.right, chart.clientHeight - MARGIN.bottom];
  const finite = [...truth, ...copy].filter((point) => Number.isFinite(point.value));
  if (finite.length === 0) {
    const place = { class: "middle", x: "50%", y: "50%" };
    return chart.replaceChildren(svg("text", place, ifEmpty));
  }
  let low = Math.min(...finite.map((point) => point.value - point.slack));
  let high = Math.max(...finite.map((point) => point.value + point.slack));
  const room = (high - low) * 0.04 || Math.abs(high) * 0.01 || 1;
  [low, high] = [low - room, high + room];
  const span = Math.min(LONGEST_MS, Math.max(SHORTEST_MS, now - finite[0].time));

  const x = (/** @type {number} */ time) =>
    Math.max(0, Math.min(1, 1 - (now - time) / span)) * width;
  const y = (/** @type {number} */ it) =>
    height - ((it - low) / (high - low)) * (height - MARGIN.top);

  /** @type {(points: Point[], step: (point: Point, end: number, joins: boolean) => string) => string} */
  const steps = (points, step) =>
    points
      .map((point, index) => {
        if (!Number.isFinite(point.value)) return "";
        return step(
          point,
          x(points[index + 1]?.time ?? now),
          Number.isFinite(points[index - 1]?.value),
        );
      })
      .join("");
  const line = (/** @type {Point[]} */ points) =>
    steps(
      points,
      ({ time, value }, end, joins) => `${joins ? "L" : "M"}${x(time)} ${y(value)}H${end}`,
    );
  const band = steps(copy, ({ time, value, slack }, end) => {
    return `M${x(time)} ${y(value + slack)}H${end}V${y(value - slack)}H${x(time)}Z`;
  });

  chart.replaceChildren(
    ...ticks(low, high).flatMap((value) => [
      svg("line", { x2: width, y1: y(value), y2: y(value) }),
      svg("text", { x: width + 8, y: y(value) + 4 }, String(value)),
    ]),
    ...ticks(0, (span / 1000) * (1 - 30 / width), Math.min(6, width / LABEL_WIDTH)).map((ago) => {
      const place = { class: "middle", x: x(now - ago * 1000), y: height + 16 };
      return svg("text", place, ago === 0 ? "now" : `${ago} s ago`);
    }),
    svg("path", { class: "band", d: band }),
    svg("path", { class: "truth", d: line(truth) }),
    svg("path", { class: "copy", d: line(copy) }),
  );
}
