// Browses and searches the items. The gateway does the search, so the page holds one page of them.

import * as api from "./api.js";
import { Choices } from "./choices.js";
import { byId, input, show } from "./dom.js";
import { count } from "./format.js";

const PAGE = 50;

/** A search waits for a pause in typing, since each one reads every item. */
const TYPING_MS = 200;

/** A listing is renewed after this many times as long as it took, so many items cost no more. */
const REST_FACTOR = 50;
const LEAST_REST_MS = 2000;

export class Items {
  /** @type {api.Item[]} */
  page = [];
  #offset = 0;
  #due = 0;
  #abort = new AbortController();
  #choices;

  /** @param {(item: string) => void} choose */
  constructor(choose) {
    this.#choices = new Choices(byId("items"), choose);
    input("search").addEventListener("input", () => this.#turnTo(0, TYPING_MS));
    byId("previous").addEventListener("click", () => this.#turnTo(this.#offset - PAGE));
    byId("next").addEventListener("click", () => this.#turnTo(this.#offset + PAGE));
  }

  /** @type {(offset: number, afterMs?: number) => void} */
  #turnTo(offset, afterMs = 0) {
    this.#abort.abort();
    [this.#offset, this.#due] = [Math.max(0, offset), performance.now() + afterMs];
  }

  /** Reads the page again, if that is due. */
  async renew() {
    const began = performance.now();
    if (began < this.#due) return;
    const { signal } = (this.#abort = new AbortController());
    const text = input("search").value.trim();
    const [select, search] = text.includes("*") ? [text, ""] : ["**", text];
    try {
      const listing = await api.items(
        { select, search, offset: this.#offset, limit: PAGE },
        signal,
      );
      // Items have been deleted, and this page with them.
      if (listing.items.length === 0 && this.#offset > 0) return this.#turnTo(0);
      this.#draw(listing, text === "" ? "There are no items yet." : "No item matches.");
    } catch (error) {
      if (signal.aborted) return;
      this.#draw({ items: [], more: false, matches: 0 }, api.explain(error));
    }
    const now = performance.now();
    this.#due =
      now + Math.max(LEAST_REST_MS, this.page.length > 0 ? (now - began) * REST_FACTOR : 0);
  }

  /** @type {(listing: api.Listing, ifEmpty: string) => void} */
  #draw({ items, more, matches }, ifEmpty) {
    this.page = items;
    this.#choices.draw(items.map(({ item, value }) => ({ name: item, value })));
    const range = `${count(this.#offset + 1)}–${count(this.#offset + items.length)}`;
    show("matches", items.length > 0 ? `${range} of ${count(matches)}` : ifEmpty);
    [input("previous").disabled, input("next").disabled] = [this.#offset === 0, !more];
    byId("previous").hidden = byId("next").hidden = this.#offset === 0 && !more;
  }

  /** @param {string} chosen */
  mark(chosen) {
    this.#choices.mark(chosen);
  }
}
