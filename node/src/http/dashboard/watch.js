// Follows one item twice: every write of it, and as a subscriber with the chosen tolerance.
//
// Both are real subscriptions, so what is saved is counted and not estimated.

import { subscribe } from "./api.js";
import { drawChart, record } from "./chart.js";
import { byId, input, show } from "./dom.js";
import { count, percent, printable } from "./format.js";
import { Histogram } from "./histogram.js";

/** @import { News } from "./api.js" */
/** @import { Point } from "./chart.js" */

/** The slider's first place: about a five-thousandth of the value. */
const USUAL_STEP = 5;

/**
 * The tolerance at a step of the slider: 0, and then 1, 2, 5, 10… times a small part of `value`.
 * @type {(step: number, value: number) => string}
 */
function toleranceAt(step, value) {
  const power = Math.round(Math.log10(Math.abs(value) || 1)) - 5 + Math.floor((step - 1) / 3);
  return step === 0 ? "0" : String(Number(`${[1, 2, 5][(step - 1) % 3]}e${power}`));
}

/**
 * How far a copy of `value` may be off. A tolerance of time or versions has no band.
 * @type {(tolerance: string, value: number) => number}
 */
function slackOf(tolerance, value) {
  const distance = tolerance.split(",").find((part) => /[\d.%]\s*$/.test(part)) ?? "0";
  return parseFloat(distance) * (distance.includes("%") ? Math.abs(value) / 100 : 1) || 0;
}

/**
 * Milliseconds from one time in RFC 3339 to another, with the digits that `Date` drops.
 * @type {(from: string, to: string) => number}
 */
function between(from, to) {
  const rest = (/** @type {string} */ time) => Number(`0.${/\.\d{3}(\d+)/.exec(time)?.[1] ?? 0}`);
  return Date.parse(to) - Date.parse(from) + rest(to) - rest(from);
}

/** One of the two subscriptions. */
class Trace {
  /** @type {Point[]} */
  points = [];
  /** The values since it was last counted from nothing, first values apart. */
  updates = 0;
  isLive = false;
  text = "";
  note = "";
  /** Whether the value is from an earlier stream, and this one has yet to send it again. */
  #isUnconfirmed = false;
  #abort = new AbortController();

  /**
   * @param {string} item
   * @param {string} tolerance
   * @param {(news: News) => void} passOn
   */
  follow(item, tolerance, passOn) {
    this.stop();
    this.#abort = new AbortController();
    subscribe(item, tolerance, this.#abort.signal, (news) => {
      this.#hear(news, tolerance);
      passOn(news);
    });
  }

  stop() {
    this.#abort.abort();
    this.isLive = false;
  }

  /** @type {(news: News, tolerance: string) => void} */
  #hear(news, tolerance) {
    const time = performance.now();
    // A new stream does not mention an item that was deleted before it began.
    if (news.event === "live" && this.#isUnconfirmed) this.#hear({ event: "deleted" }, tolerance);
    if (news.event === "opened") {
      this.#isUnconfirmed = this.text !== "";
    } else if (news.event === "value") {
      this.#isUnconfirmed = false;
      const value = typeof news.value === "number" ? news.value : NaN;
      record(this.points, { time, value, slack: slackOf(tolerance, value) });
      [this.text, this.note] = [printable(JSON.stringify(news.value)), ""];
      this.updates += Number(this.isLive);
    } else if (news.event === "deleted") {
      record(this.points, { time, value: NaN, slack: 0 });
      [this.text, this.#isUnconfirmed] = ["deleted", false];
    } else if (news.event === "silent") {
      this.note = "silent: it is not being written";
    } else {
      this.isLive = news.event === "live";
      this.note = news.event === "stale" ? `not live: ${news.message ?? news.reason}` : "";
    }
  }
}

export class Watch {
  delays = new Histogram();
  #item = "";
  #truth = new Trace();
  #copy = new Trace();

  constructor() {
    const [item, tolerance, slider] = ["item", "tolerance", "slider"].map(input);
    item.addEventListener("change", () => this.choose(item.value));
    tolerance.addEventListener("change", () => this.#retune());
    slider.addEventListener("input", () => this.#readSlider());
    slider.addEventListener("change", () => this.#retune());
  }

  /** @param {string} item */
  choose(item) {
    [this.#truth, this.#copy].forEach((trace) => trace.stop());
    [this.#truth, this.#copy, this.delays] = [new Trace(), new Trace(), new Histogram()];
    this.#item = input("item").value = item;
    history.replaceState(null, "", `#${new URLSearchParams({ item })}`);
    if (item === "") return;
    if (item.includes("*")) return void (this.#truth.note = "name one item, with no *");
    let isNew = true;
    this.#truth.follow(item, "0v", (news) => {
      if (news.event === "value" && this.#truth.isLive) {
        this.delays.add(between(news.published, news.received));
      }
      if (news.event !== "live") return;
      this.#count();
      if (!isNew) return;
      isNew = false;
      input("slider").valueAsNumber = USUAL_STEP;
      this.#readSlider();
      this.#retune();
    });
  }

  #readSlider() {
    const value = this.#truth.points.at(-1)?.value ?? 0;
    input("tolerance").value = toleranceAt(input("slider").valueAsNumber, value);
  }

  #retune() {
    if (!this.#truth.isLive) return;
    const tolerance = input("tolerance").value;
    this.#copy.follow(this.#item, tolerance, (news) => news.event === "live" && this.#count());
  }

  /** Counts both from here, so that the two cover the same time. */
  #count() {
    this.#truth.updates = this.#copy.updates = 0;
  }

  draw() {
    const [truth, copy] = [this.#truth, this.#copy];
    const isCounting = truth.isLive && copy.isLive;
    const saved = Math.max(0, 1 - copy.updates / truth.updates);
    show("writes", isCounting ? count(truth.updates) : "–");
    show("sent", isCounting ? count(copy.updates) : "–");
    show("saved", isCounting && truth.updates > 0 ? percent(saved) : "–");
    show("truth", truth.text);
    show("copy", copy.text);
    show("watch-note", truth.note || copy.note);
    drawChart(byId("chart"), truth.points, copy.points, performance.now());
  }
}
