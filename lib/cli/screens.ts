// What `ls`, `inspect` and `top` show of segments.

import type { SegmentInfo } from "../segment/inspection.ts";
import type { EntryReport } from "./entries.ts";
import type { MapCell, SegmentReport, StructureReport } from "./survey.ts";
import { bytes, clip, type Column, duration, flow, number, plural, prose, sections, show, table } from "./text.ts";

const NAME_COUNT_MAX = 20;
const MAP_ROW_COUNT = 8;
const MAP_WIDTH_MAX = 96;

const modeOf = ({ mode }: { mode: number }): string => mode.toString(8).padStart(3, "0");

/** What the states of `ls` mean. */
export const SEGMENT_STATES: Readonly<Record<string, string>> = {
  attached: "Open in so many processes or threads. The last to close it removes it, unless it has keep",
  kept: "Nobody has it open, and it stays because it was made with keep. `shmpool rm` removes it",
  abandoned: "All its processes were killed. The next to open it finds what they left; `shmpool prune` removes it",
};

/** Explains the states that these segments are in. */
export function stateLegend(segments: SegmentInfo[], width: number): string[] {
  const states = new Set<string>(
    segments.map(({ attachments, keep }) => attachments > 0 ? "attached" : keep ? "kept" : "abandoned"),
  );
  return Object.entries(SEGMENT_STATES).filter(([state]) => states.has(state))
    .flatMap(([state, meaning]) => flow(`${state}: ${meaning}.`.split(" "), width));
}

export function listScreen(segments: SegmentInfo[], width: number): string[] {
  const state = ({ attachments, keep }: SegmentInfo): string =>
    attachments > 0 ? `${attachments} attached${keep ? ", keep" : ""}` : keep ? "kept" : "abandoned";
  return table<SegmentInfo>(
    [
      { title: "NAME", cell: ({ name }) => show(name) },
      { title: "STATE", cell: state },
      { title: "COMMITTED", cell: ({ committed }) => bytes(committed), align: "right" },
      { title: "SIZE", cell: ({ size }) => bytes(size), align: "right" },
      { title: "MODE", cell: modeOf, align: "right" },
      { title: "OWNER", cell: ({ owner }) => `${owner}`, align: "right" },
    ],
    segments,
    width,
  );
}

function usage({ used, blocks, committed, size, poisonedRanges }: SegmentReport, width: number): string[] {
  const parts = [
    `${bytes(used)} in ${plural(blocks, "block")}`,
    `${bytes(committed)} committed`,
    `${bytes(size)} ceiling`,
  ];
  return flow(poisonedRanges === 0 ? parts : [...parts, plural(poisonedRanges, "poisoned range")], width, ",");
}

function holders({ attachments, keepers, commands }: SegmentReport, width: number): string[] {
  const commandOf = new Map(commands.map(({ attachment, command }) => [attachment, command.map(show).join(" ")]));
  const rows = [
    ...attachments.map((one) => ({
      ...one,
      who: `#${one.number} pid ${one.pid}`,
      state: one.alive ? "alive" : "DEAD",
      command: commandOf.get(one.number) ?? "",
    })),
    ...keepers.map((one) => ({ ...one, who: one.kind, state: "", locks: null, command: "" })),
  ];
  return table<typeof rows[number]>(
    [
      { title: "HOLDER", cell: ({ who }) => who },
      { title: "STATE", cell: ({ state }) => state },
      { title: "BYTES", cell: (row) => bytes(row.bytes), align: "right" },
      { title: "BLOCKS", cell: ({ references }) => number(references), align: "right" },
      { title: "LOCKS", cell: ({ locks }) => locks === null ? "" : number(locks), align: "right" },
      { title: "COMMAND", cell: ({ command }) => command, elastic: true },
    ],
    rows,
    width,
  );
}

const HOLDER_COUNT_MAX = 4;

function holderList({ heldBy }: { heldBy: number[] }): string {
  const more = heldBy.length - HOLDER_COUNT_MAX;
  return heldBy.slice(0, HOLDER_COUNT_MAX).map((holder) => `#${holder}`).join(" ") + (more > 0 ? ` +${more}` : "");
}

/**
 * Shows a key that no argument can spell as `--hex ...`, the way `get` takes it. No plain key looks like that, because
 * one with a blank is quoted. A key that ends in a carriage return counts too, because Deno strips that from arguments.
 */
function keyOf({ key, hex }: Pick<EntryReport, "key" | "hex">): string {
  return key === null || !key.isWellFormed() || key.includes("\0") || key.endsWith("\r") ? `--hex ${hex}` : show(key);
}

export function entryTable(entries: EntryReport[], width: number): string[] {
  return table<EntryReport>(
    [
      { title: "KEY", cell: keyOf },
      { title: "SIZE", cell: ({ size }) => bytes(size), align: "right" },
      { title: "TTL", cell: ({ ttl }) => ttl === null ? "" : duration(ttl), align: "right" },
      { title: "HELD BY", cell: holderList },
    ],
    entries,
    width,
  );
}

/** A table of the first rows, and how many more there are. */
function shortTable<Row>(columns: Column<Row>[], rows: Row[], width: number): string[] {
  const more = rows.length - NAME_COUNT_MAX;
  return table(columns, rows.slice(0, NAME_COUNT_MAX), width).concat(
    more > 0 ? clip(`and ${number(more)} more (--json)`, width) : [],
  );
}

function outOf(value: number | undefined, limit: number | null | undefined, format: (count: number) => string): string {
  return value === undefined ? "" : format(value) + (typeof limit === "number" ? `/${format(limit)}` : "");
}

function remarks(one: StructureReport): string {
  const reads = (one.hits ?? 0) + (one.misses ?? 0);
  return [
    reads > 0 && `${(100 * one.hits! / reads).toFixed(1)}% hits`,
    one.evictions && `${number(one.evictions)} evicted`,
    one.idleBytes && `${bytes(one.idleBytes)} idle`,
    one.subscribers !== undefined && plural(one.subscribers, "subscriber"),
    one.servers !== undefined && plural(one.servers.length, "server"),
    one.sent !== undefined && `${number(one.sent)} sent`,
    one.redeliver && "redelivers",
    one.ended && "ended",
  ].filter(Boolean).join(", ");
}

const STRUCTURE_COLUMNS: Column<StructureReport>[] = [
  { title: "NAME", cell: ({ name }) => show(name) },
  { title: "KIND", cell: ({ kind }) => kind.replace("_", " ") },
  { title: "HOLDS", cell: ({ length, capacity }) => outOf(length, capacity, number), align: "right" },
  { title: "BYTES", cell: (one) => outOf(one.bytes, one.maxBytes, bytes), align: "right" },
  { title: "OPEN", cell: ({ openBy }) => number(openBy.length), align: "right" },
  { title: "", cell: remarks },
];

function serverTable({ structures, attachments }: SegmentReport, width: number): string[] {
  const byNumber = new Map(attachments.map((one) => [one.number, one]));
  const rows = structures.flatMap(({ name, servers = [] }) =>
    servers.map((server) => ({ name, ...server, process: byNumber.get(server.attachment) }))
  );
  return table<typeof rows[number]>(
    [
      { title: "SERVICE", cell: ({ name }) => show(name) },
      { title: "SERVER", cell: ({ attachment, process }) => `#${attachment}${process ? ` pid ${process.pid}` : ""}` },
      { title: "STATE", cell: (row) => !row.process?.alive ? "DEAD" : row.concurrency === 0 ? "closing" : "alive" },
      { title: "RUNNING", cell: (row) => outOf(row.running, row.concurrency || null, number), align: "right" },
    ],
    rows,
    width,
  );
}

function symbolFor({ used, pooled, committed }: MapCell): string {
  if (used === 0) return committed === 0 ? " " : ".";
  const [full, part] = 2 * pooled > used ? "Pp" : "#+";
  return 4 * used >= 3 * committed ? full : part;
}

function memoryMap({ map, cellSize }: SegmentReport, width: number): string[] {
  const last = map.findLastIndex(({ committed }) => committed > 0) + 1;
  const columns = Math.max(1, Math.min(MAP_WIDTH_MAX, width - 2));
  const group = Math.ceil(last / (columns * MAP_ROW_COUNT));
  let picture = "";
  for (let start = 0; start < last; start += group) {
    const sum = (field: keyof MapCell): number =>
      map.slice(start, start + group).reduce((all, cell) => all + cell[field], 0);
    picture += symbolFor({ used: sum("used"), pooled: sum("pooled"), committed: sum("committed") });
  }
  const rows = picture.match(new RegExp(`.{1,${columns}}`, "g")) ?? [];
  const legend = ["# blocks", "P pool buffers", "+ p partly used", ". free", "blank: not committed"];
  return last === 0 ? [] : [
    clip(`MEMORY, ${bytes(group * cellSize)} a cell`, width),
    ...rows.map((row) => `|${row.padEnd(rows[0]!.length)}|`),
    ...flow(legend, width, ",", ""),
  ];
}

export function inspectScreen(report: SegmentReport, width: number): string[] {
  const { names, attachments } = report;
  const facts = [
    `format ${report.version}`,
    `mode ${modeOf(report)}`,
    `owner ${report.owner}`,
    ...report.keep ? ["keep"] : [],
  ];
  const advice = "DEAD: its process ended without closing. Dead attachments hold memory until the next recovery: " +
    "`shmpool recover` runs one.";
  const states = "A block's STATE is fresh (1) until a program sets block.state to a number of its own.";
  const poison = "A poisoned range was locked exclusively by a process that died. Locks on it throw POISONED " +
    "until one is taken with { recover: true }.";
  return sections(
    [...flow([`Segment ${show(report.name)}`, ...facts], width, ","), ...usage(report, width)],
    report.poisonedRanges === 0 ? [] : prose(poison, width),
    holders(report, width),
    attachments.every(({ alive }) => alive) ? [] : prose(advice, width),
    table(STRUCTURE_COLUMNS, report.structures, width),
    serverTable(report, width),
    shortTable<SegmentReport["names"][number]>(
      [
        { title: "PUBLISHED", cell: ({ name }) => show(name) },
        { title: "SIZE", cell: ({ size }) => bytes(size), align: "right" },
        { title: "HANDLE", cell: ({ handle }) => `${handle}`, align: "right" },
        { title: "HELD BY", cell: holderList },
      ],
      names,
      width,
    ),
    shortTable<SegmentReport["cached"][number]>(
      [
        { title: "CACHED AND HELD", cell: (entry) => `${show(entry.cache)} ${keyOf(entry)}` },
        { title: "SIZE", cell: ({ size }) => bytes(size), align: "right" },
        { title: "HANDLE", cell: ({ handle }) => `${handle}`, align: "right" },
        { title: "HELD BY", cell: holderList },
      ],
      report.cached,
      width,
    ),
    table<SegmentReport["largest"][number]>(
      [
        { title: "LARGEST BLOCKS", cell: ({ handle }) => `${handle}` },
        { title: "SIZE", cell: ({ size }) => bytes(size), align: "right" },
        { title: "HELD BY", cell: holderList, align: "right" },
        { title: "REFERENCES", cell: ({ references }) => number(references), align: "right" },
        { title: "STATE", cell: ({ state }) => state === 1 ? "fresh" : `${state}`, align: "right" },
      ],
      report.largest,
      width,
    ).concat(report.largest.length === 0 ? [] : prose(states, width)),
    memoryMap(report, width),
  );
}

/** Per second, or null in the first sample. */
export interface Rates {
  /** Messages sent, buffers acquired, cache reads or elements pushed. */
  in: number | null;
  /** Messages received, or entries evicted. */
  out: number | null;
}

export type Sample = Omit<SegmentReport, "structures"> & { structures: (StructureReport & { rates: Rates })[] };

export function withRates(report: SegmentReport, before: SegmentReport | null, seconds: number): Sample {
  const counters = {
    in: (one: StructureReport) => one.sent ?? (one.hits === undefined ? one.length : one.hits + one.misses!),
    out: (one: StructureReport) => one.received ?? one.evictions,
  };
  const earlier = new Map(before?.structures.map((one) => [`${one.kind} ${one.name}`, one]));
  const structures = report.structures.map((one) => {
    const past = earlier.get(`${one.kind} ${one.name}`);
    const rate = (count: (one: StructureReport) => number | undefined): number | null => {
      const [now, then] = [count(one), past && count(past)];
      return now === undefined || then === undefined ? null : Math.max(0, now - then) / seconds;
    };
    return { ...one, rates: { in: rate(counters.in), out: rate(counters.out) } };
  });
  return { ...report, structures };
}

export function topScreen(sample: Sample, width: number): string[] {
  const [name, kind, holds, size, , notes] = STRUCTURE_COLUMNS;
  const rate = (title: string, key: keyof Rates): Column<Sample["structures"][number]> => ({
    title,
    cell: ({ rates }) => rates[key] === null ? "" : number(rates[key]),
    align: "right",
  });
  return sections(
    [clip(`Segment ${show(sample.name)}`, width), ...usage(sample, width)],
    table([name, holds, rate("IN/S", "in"), rate("OUT/S", "out"), kind, size, notes], sample.structures, width),
    serverTable(sample, width),
    holders(sample, width),
  );
}
