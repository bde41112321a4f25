// Reads a tolerance far enough to draw a field's band. The gateway says whether it is valid.
//
// Which part holds for a field must agree with `Bounds::rule_at` in the overlay. A test compares them.

import { patternOf, spell } from "./fields.js";

/**
 * @typedef {object} Part
 * @property {string} text
 * @property {string} limit What follows the `=`.
 * @property {"bare" | "rest" | "named"} scope
 * @property {(string | null)[]} pattern The steps of the field that it names.
 */

const isDistance = (/** @type {string} */ limit) => /^[\d.][\d.e+-]*%?$/i.test(limit);
const isTime = (/** @type {string} */ limit) => /^[\d.].*[a-uw-zµ]$/i.test(limit);

/** @type {(text: string) => Part} */
function parse(text) {
  const at = text.lastIndexOf("=");
  const [field, limit] = [text.slice(0, Math.max(0, at)).trim(), text.slice(at + 1).trim()];
  const scope = at < 0 ? "bare" : field === "*" ? "rest" : "named";
  return { text, limit, scope, pattern: scope === "named" ? patternOf(field) : [] };
}

/**
 * More steps come first, then fewer `*`, and then the one whose first `*` comes later.
 * @type {(a: Part, b: Part) => number}
 */
function bySpecificity(a, b) {
  const [ours, theirs] = [a, b].map(({ pattern }) => pattern.map((step) => step === null));
  return (
    theirs.length - ours.length ||
    ours.filter(Boolean).length - theirs.filter(Boolean).length ||
    theirs.map((isWild, at) => Number(ours[at]) - Number(isWild)).find(Boolean) ||
    0
  );
}

/**
 * How far a copy of `value` may be off under some limits. Only a distance has a band.
 * @type {(limits: string[], value: number) => number}
 */
export function slackOf(limits, value) {
  const distance = limits.find(isDistance) ?? "0";
  return parseFloat(distance) * (distance.endsWith("%") ? Math.abs(value) / 100 : 1) || 0;
}

export class Tolerance {
  #parts;

  /** @param {string} text */
  constructor(text) {
    const parts = text.split(",").map((part) => part.trim());
    this.#parts = parts.filter(Boolean).map(parse);
  }

  /**
   * The limits that hold for one place, such as `["0.5", "1m"]` or `["any"]`.
   * @param {string[]} steps
   */
  limitsAt(steps) {
    const covers = (/** @type {Part} */ { pattern }) =>
      pattern.length <= steps.length &&
      pattern.every((step, at) => (step ?? steps[at]) === steps[at]);
    const of = (/** @type {Part["scope"]} */ scope) =>
      this.#parts.filter((it) => it.scope === scope);
    const named = of("named").filter(covers).sort(bySpecificity);
    const own =
      named.length > 0 ? named.filter((it) => bySpecificity(it, named[0]) === 0) : of("rest");
    const [limits, bare] = [own, of("bare")].map((parts) => parts.map(({ limit }) => limit));
    if (limits.length === 0) return bare.length > 0 ? bare : ["0"];
    if (limits.includes("any")) return limits;
    if (named.length === 0) limits.unshift(...bare.filter(isDistance));
    return limits.some(isTime) ? limits : [...limits, ...bare.filter(isTime)];
  }

  /**
   * The text of this tolerance, with another distance for one place.
   * @type {(steps: string[], distance: string) => string}
   */
  withDistance(steps, distance) {
    const isReplaced = (/** @type {Part} */ { pattern, limit }) =>
      (isDistance(limit) || limit === "any") &&
      pattern.length === steps.length &&
      pattern.every((step, at) => step === steps[at]);
    const at = Math.max(0, this.#parts.findIndex(isReplaced));
    const kept = this.#parts.filter((part) => !isReplaced(part)).map(({ text }) => text);
    return kept
      .toSpliced(at, 0, steps.length > 0 ? `${spell(steps)}=${distance}` : distance)
      .join(",");
  }
}
