// Places in a value. Each is the keys and indices that lead to it, and is spelt as in a tolerance.

/** @typedef {{steps: string[], value: unknown}} Leaf */

/** What follows `~` in a pointer's key, and what it stands for. */
const ESCAPES = new Map(Object.entries({ 0: "~", 1: "/", 2: ",", 3: "*", ":": ":" }));

/** @type {(value: unknown) => value is Record<string, unknown>} */
const isStructured = (value) => typeof value === "object" && value !== null;

/**
 * A top-level key where that is unambiguous, and otherwise a JSON Pointer.
 * @type {(steps: string[]) => string}
 */
export function spell(steps) {
  if (steps.length === 1 && /^(?!\s)[^/,=*]+(?<!\s)$/.test(steps[0])) return steps[0];
  const escape = (/** @type {string} */ key) =>
    key === "*" ? "~3" : key.replaceAll("~", "~0").replaceAll("/", "~1").replaceAll(",", "~2");
  return steps.map((key) => `/${escape(key)}`).join("");
}

/**
 * The steps of a field as it is spelt, with `null` for each `*`.
 * @type {(field: string) => (string | null)[]}
 */
export function patternOf(field) {
  if (!field.startsWith("/")) return field === "" ? [] : [field];
  const key = (/** @type {string} */ step) =>
    step.replace(/~(.)/g, (escape, code) => ESCAPES.get(code) ?? escape);
  return field
    .split("/")
    .slice(1)
    .map((step) => (step === "*" ? null : key(step)));
}

/** @type {(field: string) => string[]} */
export const stepsOf = (field) => patternOf(field).map((step) => step ?? "*");

/** @type {(value: unknown, steps: string[]) => unknown} */
export const valueAt = (value, steps) =>
  steps.reduce(
    (it, key) => (isStructured(it) && Object.hasOwn(it, key) ? it[key] : undefined),
    value,
  );

/**
 * The first leaves that are wanted, up to `limit`. A bare value is a leaf with no steps.
 * @type {(value: unknown, limit: number, isWanted?: (leaf: Leaf) => boolean) => Leaf[]}
 */
export function leaves(value, limit, isWanted = () => true) {
  /** @type {Leaf[]} */
  const found = [];
  /** @type {(leaf: Leaf) => boolean} Says whether to go on. */
  function visit({ steps, value }) {
    const members = isStructured(value) ? Object.entries(value) : [];
    if (members.length === 0 && isWanted({ steps, value })) found.push({ steps, value });
    return (
      found.length < limit &&
      members.every(([key, value]) => visit({ steps: [...steps, key], value }))
    );
  }
  visit({ steps: [], value });
  return found;
}

/**
 * The number to chart first. A fraction is preferred: a whole number is often a count or a time.
 * @type {(value: unknown) => string[] | undefined}
 */
export function firstNumber(value) {
  const numbers = leaves(value, 32, (leaf) => typeof leaf.value === "number");
  return (numbers.find((leaf) => !Number.isInteger(leaf.value)) ?? numbers.at(0))?.steps;
}
