// `top`: a screen that is drawn again and again.

import { stdout } from "node:process";
import { write } from "./output.ts";
import { type Sample, topScreen, withRates } from "./screens.ts";
import { type SegmentReport, survey } from "./survey.ts";
import { clip, toJson } from "./text.ts";

export interface TopOptions {
  json: boolean;
  /** Milliseconds. */
  interval: number;
  count: number;
}

const HOME = "\x1b[H";
const CLEAR_LINE = "\x1b[K";
const CLEAR_BELOW = "\x1b[J";

/** It changes no mode of the terminal, so however it ends there is nothing to restore. */
function draw(sample: Sample, isFirst: boolean): string {
  if (!stdout.isTTY) return `${isFirst ? "" : "\n"}${topScreen(sample, Infinity).join("\n")}\n`;
  const [columns, rows] = [stdout.columns || 80, stdout.rows || 24];
  const lines = topScreen(sample, columns - 1);
  if (lines.length >= rows) lines.splice(Math.max(0, rows - 2), Infinity, `and ${lines.length - rows + 2} more lines`);
  // Scrolling first keeps what was on the screen in the history.
  const start = isFirst ? "\n".repeat(rows) : "";
  return start + HOME + lines.map((line) => `${clip(line, columns - 1)}${CLEAR_LINE}\n`).join("") + CLEAR_BELOW;
}

export async function top(name: string, { json, interval, count }: TopOptions): Promise<void> {
  let before: SegmentReport | null = null;
  let then = 0;
  for (let shown = 0; shown < count; shown++) {
    if (shown > 0) await new Promise((resolve) => setTimeout(resolve, interval));
    const report = survey(name);
    const now = performance.now();
    const sample = withRates(report, before, (now - then) / 1000);
    const text = json ? `${toJson({ ...sample, map: undefined, cellSize: undefined })}\n` : draw(sample, shown === 0);
    if (!await write(stdout, text)) return;
    [before, then] = [report, now];
  }
}
