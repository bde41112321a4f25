// Asks for the network's status every second, and redraws the chart more often.

import * as api from "./api.js";
import { drawGroups, drawLeases } from "./caches.js";
import { byId, input, show } from "./dom.js";
import { firstNumber } from "./fields.js";
import { count } from "./format.js";
import { Histogram } from "./histogram.js";
import { Items } from "./items.js";
import { drawTrees, linksOf } from "./tree.js";
import { Watch } from "./watch.js";

const watch = new Watch();
const items = new Items((item) => watch.choose(item));

/**
 * Does `work` with a pause after each time, and not while nobody is looking.
 * @type {(pauseMs: number, work: () => unknown) => Promise<never>}
 */
async function repeat(pauseMs, work) {
  for (;;) {
    try {
      if (!document.hidden && !byId("board").hidden) await work();
    } catch (error) {
      report(error);
    }
    await new Promise((resume) => setTimeout(resume, pauseMs));
  }
}

/** @param {unknown} error */
function report(error) {
  const needsToken = error instanceof api.Refusal && error.status === 401;
  show("health", needsToken ? "locked" : api.explain(error));
  byId("health").classList.add("problem");
  if (!needsToken) return;
  [byId("board").hidden, byId("login").hidden] = [true, false];
  show("login-problem", api.hasToken() ? error.message : "");
  input("token").focus();
}

async function drawStatus() {
  const status = await api.status();
  const links = linksOf(status.edges);
  show("health", "live");
  byId("health").classList.remove("problem");
  show("peers", count(new Set(links.map((link) => link.child)).size));
  show("depth", count(links.reduce((deepest, link) => Math.max(deepest, link.depth), 0)));
  show("rate", count(links.reduce((sum, link) => sum + link.rate, 0)));
  drawTrees(byId("trees"), status);
  drawLeases(byId("leases"), status.leases);
  drawGroups(byId("groups"), status.groups);
  const delays = new Histogram();
  links.forEach((link) => delays.add(link.delay_ms));
  delays.draw(byId("delays"));
  watch.delays.draw(byId("delivery"));
}

async function drawRequests() {
  Histogram.scraped(await api.metrics(), "driftless_http_request_seconds").draw(byId("requests"));
}

/** Renews the items, and chooses the first that has a number unless the user is choosing. */
async function offerItems() {
  await items.renew();
  const first = items.page.find(({ value }) => firstNumber(value)) ?? items.page.at(0);
  if (first && watch.item === "" && document.activeElement !== input("item"))
    watch.choose(first.item);
}

function drawWatch() {
  watch.draw();
  items.mark(watch.item);
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  api.keepToken(input("token").value.trim());
  location.reload();
});
addEventListener("hashchange", () => watch.open());

watch.open();
repeat(100, drawWatch);
repeat(100, offerItems);
repeat(1000, drawStatus);
repeat(5000, drawRequests);
