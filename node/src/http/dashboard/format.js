// Numbers and names as people read them.

/** @type {(number: number) => string} */
export const count = (number) => Math.round(number).toLocaleString("en");

/** @type {(number: number) => string} */
export const rate = (number) => (number < 10 ? number.toFixed(1) : count(number));

/** @type {(share: number) => string} */
export const percent = (share) => `${Math.floor(share * 1000) / 10}%`;

/** @type {(ms: number) => string} */
export function duration(ms) {
  return ms < 1000 ? `${Number(ms.toPrecision(2))} ms` : `${Number((ms / 1000).toPrecision(2))} s`;
}

/**
 * The end of a peer id, which tells peers apart: all begin alike.
 * @type {(peer: string) => string}
 */
export const short = (peer) => peer.slice(-8);

/**
 * Users' text, cut short, and with the characters that would reorder its neighbours spelled out.
 * @type {(text: string, length?: number) => string}
 */
export function printable(text, length = 80) {
  const cut = text.length > length ? `${text.slice(0, length - 1)}…` : text;
  const escape = (/** @type {string} */ it) =>
    `\\u${it.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return cut.replace(/[\p{Cc}\p{Bidi_Control}]/gu, escape);
}
