// The tables of leases and of groups.

import { empty, html } from "./dom.js";
import { count, percent, printable } from "./format.js";

/** @import { Group, Leases } from "./api.js" */
/** @import { Child } from "./dom.js" */

/** @type {(headings: string[], rows: Child[][], otherwise: string) => HTMLElement} */
function table(headings, rows, otherwise) {
  const row = (/** @type {string} */ tag, /** @type {Child[]} */ cells) =>
    html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  if (rows.length === 0) return empty(otherwise);
  return html("table", {}, row("th", headings), ...rows.map((cells) => row("td", cells)));
}

/** @type {(container: HTMLElement, leases: Leases[]) => void} */
export function drawLeases(container, leases) {
  const rows = leases.map((it) => [
    printable(it.volume),
    it.best_effort ? "best effort" : "strict",
    ...[it.holders, it.active, it.objects].map(count),
  ]);
  const headings = ["volume", "kind", "holders", "volume leases", "object leases"];
  container.replaceChildren(table(headings, rows, "No cache holds a lease."));
}

/** @type {(container: HTMLElement, groups: Group[]) => void} */
export function drawGroups(container, groups) {
  const rows = groups.map(({ name, members, reads, hit_rate: hits }) => [
    printable(name),
    ...[members.length, reads.cache, reads.peer, reads.home].map(count),
    hits === null ? "–" : html("span", {}, html("progress", { value: hits }), percent(hits)),
  ]);
  const headings = ["group", "members", "own cache", "a peer", "the home", "hit rate"];
  container.replaceChildren(table(headings, rows, "There are no groups."));
}
