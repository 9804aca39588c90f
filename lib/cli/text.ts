// Text for a terminal of any width. Whatever came from a user or a file goes through `show`.

import { escapeUnprintable, quote } from "../errors.ts";

/** A name as it is, if that is plain, and otherwise quoted with its control characters escaped. */
export function show(name: string): string {
  const quoted = quote(name);
  return quoted === `"${name}"` && /^\S+$/.test(name) ? name : quoted;
}

/** A line of a text, with its control characters escaped. Tabs, quotes and backslashes stay as they are. */
export function showLine(line: string): string {
  return escapeUnprintable(line.replace(/[^\P{Cc}\t]/gu, (character) => quote(character).slice(1, -1)));
}

export function duration(milliseconds: number): string {
  const units = [["d", 86_400_000], ["h", 3_600_000], ["min", 60_000], ["s", 1000]] as const;
  const [unit, length] = units.find(([, length]) => milliseconds >= length) ?? ["ms", 1];
  return `${+(milliseconds / length).toFixed(1)} ${unit}`;
}

export function bytes(count: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, count)) / 10));
  const value = count / 1024 ** power;
  return `${power === 0 || value >= 100 ? Math.round(value) : +value.toFixed(1)} ${
    ["B", "KiB", "MiB", "GiB", "TiB"][power]
  }`;
}

export function number(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function plural(count: number, noun: string): string {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}

const WIDE =
  /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe4f\uff00-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}\p{Emoji_Presentation}]/u;
const INVISIBLE = /[\p{Mn}\p{Me}\p{Cf}]/u;

/** The width of a text in terminal cells. */
export function widthOf(text: string): number {
  let width = 0;
  for (const character of text) {
    width += character < "\x7f" ? 1 : INVISIBLE.test(character) ? 0 : WIDE.test(character) ? 2 : 1;
  }
  return width;
}

export function clip(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  let kept = "";
  let used = 1;
  for (const character of text) {
    if ((used += widthOf(character)) > width) break;
    kept += character;
  }
  return `${kept}…`;
}

/** Joins the parts with a separator, going on to an indented line where the next would not fit. */
export function flow(parts: string[], width: number, separator = " ", indent = "  "): string[] {
  const lines: string[] = [];
  for (const [index, part] of parts.entries()) {
    const piece = index < parts.length - 1 ? part + separator.trimEnd() : part;
    if (index > 0 && widthOf(`${lines.at(-1)} ${piece}`) <= width) lines[lines.length - 1] += ` ${piece}`;
    else lines.push(index === 0 ? piece : indent + piece);
  }
  return lines.map((line) => clip(line, width));
}

/** Wraps a paragraph. */
export function prose(text: string, width: number): string[] {
  return flow(text.split(" "), width, " ", "");
}

export interface Column<Row> {
  title: string;
  cell(row: Row): string;
  align?: "right";
  /** If the last column is elastic, it is cut short before any other is narrowed or dropped. */
  elastic?: boolean;
}

/** The first column is narrowed down to this, the width of a handle, before columns are dropped from the right. */
const FIRST_WIDTH_MIN = 16;
const GAP = "  ";

/** The lines of a table that fits the width. Without rows there are none, not even the titles. */
export function table<Row>(columns: Column<Row>[], rows: Row[], width: number): string[] {
  if (rows.length === 0) return [];
  const cells = [columns.map(({ title }) => title), ...rows.map((row) => columns.map(({ cell }) => cell(row)))];
  const widths = columns.map((_, index) => cells.reduce((most, row) => Math.max(most, widthOf(row[index])), 0));
  const rest = (): number => widths.slice(1).reduce((sum, one) => sum + GAP.length + one, 0);
  if (columns.at(-1)!.elastic) {
    const wanted = widths.pop()!;
    widths.push(Math.min(wanted, Math.max(FIRST_WIDTH_MIN, width - widths[0] - rest() - GAP.length)));
  }
  while (widths.length > 1 && Math.min(widths[0], FIRST_WIDTH_MIN) + rest() > width) widths.pop();
  widths[0] = Math.min(widths[0], width - rest());
  return cells.map((row) =>
    widths.map((room, index) => {
      const text = clip(row[index], room);
      const padding = " ".repeat(Math.max(0, room - widthOf(text)));
      return columns[index].align === "right" ? padding + text : text + padding;
    }).join(GAP).trimEnd()
  );
}

/** Joins the sections that are not empty, with a blank line between them. */
export function sections(...parts: string[][]): string[] {
  return parts.filter((lines) => lines.length > 0).flatMap((lines, index) => index === 0 ? lines : ["", ...lines]);
}

/** JSON that is safe on a terminal too. */
export function toJson(value: unknown, indent?: number): string {
  return escapeUnprintable(JSON.stringify(value, null, indent));
}
