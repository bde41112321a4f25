// One subscription to one item: its newest value, and its numbers of the last half minute.

import { subscribe } from "./api.js";
import { record } from "./chart.js";
import { leaves, spell, valueAt } from "./fields.js";
import { printable } from "./format.js";
import { slackOf, Tolerance } from "./tolerance.js";

/** @import { News } from "./api.js" */
/** @import { Point } from "./chart.js" */

/** @typedef {{time: number, numbers: Map<string, number>, tolerance: Tolerance}} Sample */

/** So many fields have a past when they are picked. Any other is charted from then on. */
const MAX_REMEMBERED = 32;

export class Trace {
  /** @type {unknown} The newest value, or `undefined` if there is none. */
  value;
  /** The values since it was last counted from nothing, first values apart. */
  updates = 0;
  isLive = false;
  note = "";
  /** What the gateway has said of the tolerance. */
  warning = "";
  tolerance = new Tolerance("0");
  /** @type {Sample[]} */
  #samples = [];
  /** @type {string[]} */
  #field = [];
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
      // It only says that the gateway has another parent, and nothing was missed.
      if (news.event === "live" && this.isLive) return;
      if (news.event === "opened") this.tolerance = new Tolerance(tolerance);
      this.#hear(news);
      passOn(news);
    });
  }

  stop() {
    this.#abort.abort();
    [this.isLive, this.warning] = [false, ""];
  }

  /** @param {string[]} field */
  pick(field) {
    this.#field = field;
    if (this.value !== undefined) this.#take(this.value);
  }

  /** The picked field's value, as it is shown. */
  text() {
    if (this.value === undefined) return this.#samples.length > 0 ? "deleted" : "";
    const value = valueAt(this.value, this.#field);
    return value === undefined ? "absent" : printable(JSON.stringify(value));
  }

  /**
   * The picked field over time, each point with the slack that its tolerance gave it then.
   * @returns {Point[]}
   */
  points() {
    const name = spell(this.#field);
    const tolerances = [...new Set(this.#samples.map(({ tolerance }) => tolerance))];
    const limits = new Map(tolerances.map((it) => [it, it.limitsAt(this.#field)]));
    return this.#samples.map(({ time, numbers, tolerance }) => {
      const value = numbers.get(name) ?? NaN;
      return { time, value, slack: slackOf(limits.get(tolerance) ?? [], value) };
    });
  }

  /** @param {unknown} value */
  #take(value) {
    const picked = { steps: this.#field, value: valueAt(value, this.#field) };
    const numbers = new Map();
    for (const leaf of [picked, ...leaves(value, MAX_REMEMBERED)]) {
      if (typeof leaf.value === "number") numbers.set(spell(leaf.steps), leaf.value);
    }
    record(this.#samples, { time: performance.now(), numbers, tolerance: this.tolerance });
    this.value = value;
  }

  /** @param {News} news */
  #hear(news) {
    // A new stream does not mention an item that was deleted before it began.
    if (news.event === "live" && this.#isUnconfirmed) this.#hear({ event: "deleted" });
    if (news.event === "opened") {
      this.#isUnconfirmed = this.value !== undefined;
    } else if (news.event === "value") {
      this.#take(news.value);
      [this.note, this.#isUnconfirmed] = ["", false];
      this.updates += Number(this.isLive);
    } else if (news.event === "deleted") {
      this.#take(undefined);
      this.#isUnconfirmed = false;
    } else if (news.event === "silent") {
      this.note = "silent: it is not being written";
    } else if (news.event === "live") {
      [this.isLive, this.note] = [true, ""];
    } else if (news.event === "stale") {
      [this.isLive, this.note] = [false, `not live: ${news.message ?? news.reason}`];
    } else if (news.event === "warning") {
      this.warning = news.message;
    }
  }
}
