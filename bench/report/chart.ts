// Ratios as bars on a logarithmic scale: to the right of 1 where shmpool wins, and to the left where it loses.

import { measurementsOf } from "./markdown.ts";
import { type Ratio, ratioOf, showNumber } from "./ratios.ts";
import type { Run } from "./results.ts";

const WIDTH = 860;
const MARGIN = 20;
const PLOT_LEFT = 230;
/** Beyond it stand the figures. */
const PLOT_RIGHT = WIDTH - 140;
const BAR_PITCH = 14;
const COLORS: Record<Run["runtime"], string> = { Deno: "#2f81d6", Bun: "#d9822b", native: "#2a9d78" };

/** The chart has its own background, because a page's theme need not be the system's. */
const DARK_STYLE = "@media (prefers-color-scheme: dark) { .paper { fill: #161b22 } text { fill: #e6edf3 } " +
  ".grid { stroke: #38404a } .ink { stroke: #e6edf3 } }";
const INK = { class: "ink", stroke: "#1f2328" };

type Attributes = Record<string, string | number>;

interface Bar {
  title: string;
  peer: string;
  runtime: Run["runtime"];
  ratio: Ratio;
}

function escape(text: string): string {
  return text.replace(/\p{C}/gu, " ").replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function element(name: string, attributes: Attributes, text = ""): string {
  const list = Object.entries(attributes)
    .map(([key, value]) => ` ${key}="${typeof value === "number" ? Number(value.toFixed(1)) : escape(value)}"`);
  return `<${name}${list.join("")}>${escape(text)}</${name}>`;
}

function label(x: number, y: number, text: string, attributes: Attributes = {}): string {
  return element("text", { x, y, fill: "#1f2328", ...attributes }, text);
}

function line(x1: number, y1: number, x2: number, y2: number, attributes: Attributes): string {
  return element("line", { x1, y1, x2, y2, ...attributes });
}

function barsOf(runs: Run[]): Bar[] {
  return [...measurementsOf(runs)].flatMap(([title, entries]) => {
    const bars = entries.flatMap(({ runtime, row: { series: [ours, ...peers] } }) =>
      peers.map((peer) => ({ title, peer: peer.name, runtime, ratio: ratioOf(ours, peer) }))
    );
    return [...Map.groupBy(bars, ({ peer }) => peer).values()].flat();
  });
}

function factor(ratio: number): string {
  return ratio === 1 ? "equal" : ratio > 1 ? `${showNumber(ratio)}x faster` : `${showNumber(1 / ratio)}x slower`;
}

function legend(bars: Bar[], y: number): string[] {
  const runtimes = [...new Set(bars.map(({ runtime }) => runtime))];
  const x = MARGIN + 80 * runtimes.length;
  return [
    ...runtimes.flatMap((runtime, index) => [
      element("rect", { x: MARGIN + 80 * index, y: y - 5, width: 16, height: 10, fill: COLORS[runtime] }),
      label(MARGIN + 80 * index + 22, y + 4, runtime),
    ]),
    line(x, y, x + 16, y, INK),
    label(x + 22, y + 4, "range of the rounds"),
    label(WIDTH - MARGIN, y + 4, "shmpool loses to the left of 1x and wins to the right", { "text-anchor": "end" }),
  ];
}

/** Of the measurements in the runs, which must be times. */
export function chartOf(heading: string, runs: Run[]): string {
  const bars = barsOf(runs);
  const powers = bars.flatMap(({ ratio }) => [ratio.low, ratio.high].map(Math.log10));
  const [first, last] = [Math.floor(Math.min(-1, ...powers)), Math.ceil(Math.max(1, ...powers))];
  const xOf = (ratio: number): number =>
    PLOT_LEFT + (PLOT_RIGHT - PLOT_LEFT) * (Math.log10(ratio) - first) / (last - first);
  const decades = Array.from({ length: last - first + 1 }, (_, index) => 10 ** (first + index));
  const axis = (y: number): string[] =>
    decades.map((ratio) =>
      label(xOf(ratio), y, `${showNumber(Math.max(ratio, 1 / ratio))}x`, { "text-anchor": "middle" })
    );

  const parts = [
    label(MARGIN, 30, heading, { "font-size": 17, "font-weight": "bold" }),
    ...legend(bars, 52),
    ...axis(84),
  ];
  let y = 84;
  for (const [title, group] of Map.groupBy(bars, ({ title }) => title)) {
    parts.push(label(MARGIN, y += 20, title, { "font-weight": "bold" }));
    y += 5;
    const peers = [...Map.groupBy(group, ({ peer }) => peer)];
    const bottom = y + group.length * BAR_PITCH + 4 * peers.length;
    for (const ratio of decades) {
      parts.push(line(xOf(ratio), y, xOf(ratio), bottom, ratio === 1 ? INK : { class: "grid", stroke: "#d8dee4" }));
    }
    for (const [peer, ofPeer] of peers) {
      parts.push(label(PLOT_LEFT - 10, y + 6 + ofPeer.length * BAR_PITCH / 2, peer, { "text-anchor": "end" }));
      for (const [index, { runtime, ratio }] of ofPeer.entries()) {
        const middle = y + 2 + (index + 0.5) * BAR_PITCH;
        const [from, to] = [xOf(Math.min(1, ratio.middle)), xOf(Math.max(1, ratio.middle))];
        parts.push(
          element("rect", { x: from, y: middle - 5, width: Math.max(to - from, 1), height: 10, fill: COLORS[runtime] }),
          line(xOf(ratio.low), middle, xOf(ratio.high), middle, INK),
          label(PLOT_RIGHT + 14, middle + 4, factor(ratio.middle)),
        );
      }
      y += ofPeer.length * BAR_PITCH + 4;
    }
  }
  const height = y + 36;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" ` +
    `role="img" font-family="Helvetica, Arial, sans-serif" font-size="12">`,
    element("title", {}, heading),
    element("style", {}, DARK_STYLE),
    element("rect", { class: "paper", width: WIDTH, height, rx: 8, fill: "#ffffff" }),
    ...parts,
    ...axis(y + 18),
    "</svg>\n",
  ].join("\n");
}
