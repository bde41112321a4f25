// Follows one item twice: every write of it, and as a subscriber with the chosen tolerance.
//
// Both are real subscriptions, so what is saved is counted and not estimated.

import { drawChart } from "./chart.js";
import { Choices } from "./choices.js";
import { byId, input, show } from "./dom.js";
import { firstNumber, leaves, spell, stepsOf, valueAt } from "./fields.js";
import { count, percent, printable } from "./format.js";
import { Histogram } from "./histogram.js";
import { Tolerance } from "./tolerance.js";
import { Trace } from "./trace.js";

/** The slider's first place: about a five-thousandth of the value. */
const USUAL_STEP = 5;

/** The most fields that are offered at once. With more than a few, they can be searched. */
const MAX_OFFERED = 100;
const FEW = 8;

/**
 * The distance at a step of the slider: 0, and then 1, 2, 5, 10… times a small part of `value`.
 * @type {(step: number, value: number) => string}
 */
function distanceAt(step, value) {
  const power = Math.round(Math.log10(Math.abs(value) || 1)) - 5 + Math.floor((step - 1) / 3);
  return step === 0 ? "0" : String(Number(`${[1, 2, 5][(step - 1) % 3]}e${power}`));
}

/**
 * Milliseconds from one time in RFC 3339 to another, with the digits that `Date` drops.
 * @type {(from: string, to: string) => number}
 */
function between(from, to) {
  const rest = (/** @type {string} */ time) => Number(`0.${/\.\d{3}(\d+)/.exec(time)?.[1] ?? 0}`);
  return Date.parse(to) - Date.parse(from) + rest(to) - rest(from);
}

export class Watch {
  delays = new Histogram();
  item = "";
  /** @type {string[]} The steps to the field that is charted: none for a bare value. */
  #field = [];
  /** Whether the user gave the tolerance. If not, it follows the field that is picked. */
  #isTyped = false;
  /** Whether a field and a tolerance have yet to be fitted to the item's value. */
  #isNew = false;
  #truth = new Trace();
  #copy = new Trace();
  #fields = new Choices(byId("fields"), (name) => this.#pick(stepsOf(name)));
  /** @type {{value?: unknown, search?: string}} What the fields were last offered for. */
  #offered = {};

  constructor() {
    const [item, tolerance, slider] = ["item", "tolerance", "slider"].map(input);
    item.addEventListener("change", () => this.choose(item.value));
    tolerance.addEventListener("change", () => {
      this.#isTyped = tolerance.value.trim() !== "";
      if (!this.#isTyped) this.#readSlider();
      this.#retune();
    });
    slider.addEventListener("input", () => this.#readSlider());
    slider.addEventListener("change", () => this.#retune());
  }

  /** Opens on what the page's address names. */
  open() {
    const given = new URLSearchParams(location.hash.slice(1));
    const [item, field, tolerance] = ["item", "field", "tolerance"].map(
      (it) => given.get(it) ?? "",
    );
    this.choose(item, stepsOf(field), tolerance);
  }

  /** @type {(item: string, field?: string[], tolerance?: string) => void} */
  choose(item, field = [], tolerance = "") {
    [this.#truth, this.#copy].forEach((trace) => trace.stop());
    [this.#truth, this.#copy, this.delays] = [new Trace(), new Trace(), new Histogram()];
    this.item = input("item").value = item;
    [input("tolerance").value, input("find").value] = [tolerance, ""];
    [this.#isTyped, this.#isNew] = [tolerance !== "", true];
    input("slider").valueAsNumber = USUAL_STEP;
    this.#setField(field);
    if (item === "") return;
    if (item.split("#")[0].includes("*"))
      return void (this.#truth.note = "name one item, with no *");
    this.#truth.follow(item, "0v", (news) => {
      if (news.event === "value" && this.#truth.isLive) {
        this.delays.add(between(news.published, news.received));
      }
      if (news.event === "live") this.#count();
      if (this.#isNew && this.#truth.isLive && this.#truth.value !== undefined) this.#begin();
    });
  }

  #begin() {
    this.#isNew = false;
    if (this.#field.length === 0) this.#setField(firstNumber(this.#truth.value) ?? []);
    if (!this.#isTyped) this.#readSlider();
    this.#retune();
  }

  /** @param {string[]} field */
  #setField(field) {
    this.#field = field;
    [this.#truth, this.#copy].forEach((trace) => trace.pick(field));
    this.#setAddress();
  }

  /** @param {string[]} field */
  #pick(field) {
    this.#setField(field);
    if (this.#isTyped) return;
    this.#readSlider();
    this.#retune();
  }

  /** Keeps the page's address a link to what is shown. */
  #setAddress() {
    const shown = new URLSearchParams({ item: this.item });
    if (this.#field.length > 0) shown.set("field", spell(this.#field));
    if (this.#isTyped) shown.set("tolerance", input("tolerance").value);
    history.replaceState(null, "", `#${shown}`);
  }

  /** Gives the picked field the slider's distance, and leaves the rest of a typed tolerance. */
  #readSlider() {
    const value = valueAt(this.#truth.value, this.#field);
    const step = typeof value === "number" ? input("slider").valueAsNumber : 0;
    const rest = this.#isTyped ? input("tolerance").value : this.#field.length > 0 ? "*=any" : "";
    const distance = distanceAt(step, Number(value));
    input("tolerance").value = new Tolerance(rest).withDistance(this.#field, distance);
  }

  #retune() {
    this.#setAddress();
    if (this.#isNew) return;
    const tolerance = input("tolerance").value;
    this.#copy.follow(this.item, tolerance, (news) => news.event === "live" && this.#count());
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
    show("truth", truth.text());
    show("copy", copy.text());
    show("part", copy.isLive ? copy.tolerance.limitsAt(this.#field).join(", ") : "");
    show("watch-note", printable(truth.note || copy.note || copy.warning, 400));
    this.#offerFields();
    drawChart(byId("chart"), truth.points(), copy.points(), performance.now(), this.#whyEmpty());
  }

  #whyEmpty() {
    if (this.item === "") return "Choose an item.";
    if (this.#truth.value === undefined) return this.#truth.isLive ? "There is no such item." : "";
    return `Choose ${this.#field.length > 0 ? "a field" : "an item"} that is a number.`;
  }

  #offerFields() {
    const [value, search] = [this.#truth.value, input("find").value.trim().toLowerCase()];
    if (value !== this.#offered.value || search !== this.#offered.search) {
      this.#offered = { value, search };
      const isWanted = (/** @type {{steps: string[]}} */ { steps }) =>
        steps.length > 0 && spell(steps).toLowerCase().includes(search);
      const found = leaves(value, MAX_OFFERED + 1, isWanted);
      const offered = found.slice(0, MAX_OFFERED);
      this.#fields.draw(offered.map(({ steps, value }) => ({ name: spell(steps), value })));
      byId("record").hidden = search === "" && found.length === 0;
      byId("find").hidden = search === "" && found.length <= FEW;
      const more = found.length > MAX_OFFERED ? `The first ${MAX_OFFERED} fields are shown.` : "";
      show("fields-note", found.length === 0 ? "No field matches." : more);
    }
    this.#fields.mark(spell(this.#field));
  }
}
