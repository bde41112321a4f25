// A list of buttons, each a name and its value, of which one is chosen.

import { html } from "./dom.js";
import { printable } from "./format.js";

/** @typedef {{name: string, value: unknown}} Choice */

export class Choices {
  /** @type {string[]} */
  #names = [];
  #list;

  /**
   * @param {HTMLElement} list
   * @param {(name: string) => void} choose
   */
  constructor(list, choose) {
    this.#list = list;
    list.addEventListener("click", ({ target }) => {
      const button = target instanceof Element && target.closest("button");
      if (button) choose(button.value);
    });
  }

  /**
   * Keeps the buttons if the names are the same, so that a click or the focus is not lost.
   * @param {Choice[]} choices
   */
  draw(choices) {
    const names = choices.map(({ name }) => name);
    if (names.length !== this.#names.length || names.some((it, at) => it !== this.#names[at])) {
      const button = (/** @type {string} */ name) =>
        html(
          "button",
          { type: "button", value: name, title: printable(name, 1024) },
          html("span", {}, printable(name)),
          html("span", { class: "value" }),
        );
      this.#list.replaceChildren(...names.map(button));
      this.#list.scrollTop = 0;
      this.#names = names;
    }
    this.#list.querySelectorAll(".value").forEach((shown, at) => {
      const text = printable(JSON.stringify(choices[at].value));
      if (shown.textContent !== text) shown.textContent = text;
    });
  }

  /** @param {string} chosen */
  mark(chosen) {
    for (const button of this.#list.querySelectorAll("button")) {
      button.ariaPressed = String(button.value === chosen);
    }
  }
}
