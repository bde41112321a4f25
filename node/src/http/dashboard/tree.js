// Draws a tree from left to right, with a row for each leaf.

import { empty, svg } from "./dom.js";
import { count, duration, printable, rate, short } from "./format.js";

/** @import { Edge, Home, Status } from "./api.js" */

/** @typedef {Edge & {subscriptions: Edge[]}} Link An edge, with the record of each selector. */

/** The most peers that are drawn, nearest the home first. */
const MAX_DRAWN = 400;

const ROW = 42;
const PEER = { width: 98, height: 32 };
/** How much of an edge is its bend. Its label is on the rest. */
const BEND = 34;
/** The most characters of a tolerance on an edge. Pointing at the peer shows all of it. */
const MAX_LABEL = 24;
/** About how wide a label is without its tolerance, and how wide each character of that. */
const LABEL = { rest: 100, character: 7 };

/** @type {(edges: Edge[]) => Link[]} */
export function linksOf(edges) {
  const byChild = Map.groupBy(edges, (edge) => `${edge.home} ${edge.child}`);
  return [...byChild.values()].map((subscriptions) => ({ ...subscriptions[0], subscriptions }));
}

/** @type {(id: string, note: string, kind: string, x: number, y: number, more?: string[]) => SVGElement} */
function peer(id, note, kind, x, y, more = []) {
  return svg(
    "g",
    { transform: `translate(${x} ${y})` },
    svg("title", {}, [id, ...more].join("\n")),
    svg("rect", { class: `peer ${kind}`, y: -PEER.height / 2, rx: 7, ...PEER }),
    svg("text", { class: "name middle", x: PEER.width / 2, y: -2 }, short(id)),
    svg("text", { class: "middle", x: PEER.width / 2, y: 11 }, printable(note, 14)),
  );
}

/** @type {(link: Link) => string} */
function toleranceOf(link) {
  const [first, ...others] = new Set(link.subscriptions.map((it) => it.tolerance ?? "relay"));
  return printable(first + (others.length > 0 ? "…" : ""), MAX_LABEL);
}

/** @type {(link: Link, x: number, y: number) => SVGElement} */
function label(link, x, y) {
  const tolerance = svg("tspan", { class: "tolerance" }, toleranceOf(link));
  const rest = ` · ${rate(link.rate)}/s · ${duration(link.delay_ms)}`;
  return svg("text", { class: "end", x: x - 6, y: y - 7 }, tolerance, rest);
}

/** @type {(home: Home, links: Link[], status: Status, room: number) => SVGElement} */
function tree(home, links, status, room) {
  const children = Map.groupBy(links, (link) => link.parent);
  const depth = Math.max(1, ...links.map((link) => link.depth));
  const busiest = Math.max(1, ...links.map((link) => link.rate));
  const longest = Math.max(4, ...links.map((link) => toleranceOf(link).length));
  const least = PEER.width + BEND + LABEL.rest + longest * LABEL.character;
  const column = Math.max(least, Math.min(420, Math.floor((room - PEER.width - 4) / depth)));
  const [edges, peers] = [svg("g"), svg("g")];
  let rows = 0;

  /**
   * Draws all that is below a peer, and returns the height at which the peer belongs.
   * @type {(parent: string, x: number) => number}
   */
  function descend(parent, x) {
    const placed = (children.get(parent) ?? []).map((link) => ({
      link,
      y: descend(link.child, x + column),
    }));
    if (placed.length === 0) return (rows++ + 0.5) * ROW;
    const [from, middle] = [x + PEER.width, (placed[0].y + placed[placed.length - 1].y) / 2];
    for (const { link, y } of placed) {
      const bend = `C${from + BEND / 2} ${middle} ${from + BEND / 2} ${y} ${from + BEND} ${y}`;
      const shape = {
        d: `M${from} ${middle}${bend}H${x + column}`,
        "stroke-width": 1 + 5 * (link.rate / busiest),
      };
      edges.append(svg("path", { class: "edge", ...shape }), label(link, x + column, y));
      const all = link.subscriptions.flatMap((it) =>
        it.selector ? printable(`${it.selector}  ${it.tolerance}`, 400) : [],
      );
      const kind = status.unreachable.includes(link.child) ? "lost" : "";
      const note = kind ? "no answer" : (link.selector ?? "standing relay");
      peers.append(peer(link.child, note, kind, x + column, y, all));
    }
    return middle;
  }

  const volumes = home.volumes.map((volume) => printable(volume));
  const role = home.peer === status.home ? "home" : `home of ${volumes.join(", ")}`;
  const [note, kind] = status.unreachable.includes(home.peer)
    ? ["no answer", "lost"]
    : [role, "home"];
  const root = peer(home.peer, note, kind, 2, descend(home.peer, 2), volumes);
  return svg(
    "svg",
    { width: depth * column + PEER.width + 4, height: rows * ROW },
    edges,
    peers,
    root,
  );
}

/** @type {(container: HTMLElement, status: Status) => void} */
export function drawTrees(container, status) {
  const links = linksOf(status.edges).sort(
    (a, b) => a.depth - b.depth || a.child.localeCompare(b.child),
  );
  if (links.length === 0 && status.homes.length === 1)
    return container.replaceChildren(empty("Nobody subscribes."));
  const drawn = Map.groupBy(links.slice(0, MAX_DRAWN), (link) => link.home);
  const room = container.clientWidth;
  container.replaceChildren(
    ...status.homes.map((home) => tree(home, drawn.get(home.peer) ?? [], status, room)),
  );
  if (links.length > MAX_DRAWN)
    container.append(empty(`${count(links.length - MAX_DRAWN)} more are not drawn.`));
}
