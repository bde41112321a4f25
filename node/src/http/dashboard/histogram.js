// Latency histograms, on the buckets of the gateway's metrics.

import { html, svg } from "./dom.js";
import { count, duration } from "./format.js";

/** Each bucket's upper bound, in milliseconds. */
const BOUNDS = [0.1, 1, 10, 100, 1000]
  .flatMap((it) => [it, it * 2.5, it * 5])
  .concat(10_000, Infinity);

const HEIGHT = 78;

export class Histogram {
  counts = BOUNDS.map(() => 0);

  /** @type {(ms: number, times?: number) => void} */
  add(ms, times = 1) {
    this.counts[BOUNDS.findIndex((bound) => ms <= bound * 1.000001)] += times;
  }

  /**
   * The sum of every series of a Prometheus histogram in seconds.
   * @type {(text: string, name: string) => Histogram}
   */
  static scraped(text, name) {
    const histogram = new Histogram();
    let below = 0;
    for (const [, bound, upTo] of text.matchAll(
      new RegExp(`^${name}_bucket\\{.*le="(.+?)".* (\\d+)$`, "gm"),
    )) {
      histogram.add(bound === "+Inf" ? Infinity : Number(bound) * 1000, Number(upTo) - below);
      below = bound === "+Inf" ? 0 : Number(upTo);
    }
    return histogram;
  }

  get total() {
    return this.counts.reduce((sum, it) => sum + it);
  }

  /** @type {(share: number) => string} */
  #quantile(share) {
    let left = this.total * share;
    return describe(this.counts.findIndex((it) => (left -= it) <= 0));
  }

  /** @param {HTMLElement} figure */
  draw(figure) {
    const [tallest, slot] = [Math.max(1, ...this.counts), 100 / BOUNDS.length];
    const bars = this.counts.map((it, index) => {
      const height = it === 0 ? 0 : Math.max(2, (it / tallest) * (HEIGHT - 4));
      const place = {
        x: `${(index + 0.08) * slot}%`,
        width: `${slot * 0.84}%`,
        y: HEIGHT - height,
        height,
      };
      return svg(
        "rect",
        { class: "bar", rx: 2, ...place },
        svg("title", {}, `${count(it)} ${describe(index)}`),
      );
    });
    const labels = [0, 3, 6, 9, 12, 15].map((index) => {
      const place = { class: "middle", x: `${(index + 1) * slot}%`, y: HEIGHT + 14 };
      return svg("text", place, duration(BOUNDS[index]));
    });
    const summary = `of ${count(this.total)}, half ${this.#quantile(0.5)} and 99% ${this.#quantile(0.99)}`;
    figure.replaceChildren(
      svg("svg", {}, svg("line", { x2: "100%", y1: HEIGHT, y2: HEIGHT }), ...bars, ...labels),
      html("figcaption", {}, this.total === 0 ? "nothing yet" : summary),
    );
  }
}

/** @type {(bucket: number) => string} */
const describe = (bucket) =>
  BOUNDS[bucket] === Infinity ? "over 10 s" : `within ${duration(BOUNDS[bucket])}`;
