// Looks at a segment without joining it. The types here are what `--json` prints.

import { decoder, encodeName } from "../arguments.ts";
import { quote } from "../errors.ts";
import { load, native } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { Status } from "../ffi/symbols.ts";
import { byKey, entryOf, type EntryReport } from "./entries.ts";
import { fromHex } from "./hex.ts";

interface Holding {
  references: number;
  /** A block counts in full for each reference to it. */
  bytes: number;
}

export interface AttachmentReport extends Holding {
  number: number;
  pid: number;
  alive: boolean;
  locks: number;
}

/** Each kind has the fields that make sense for it. A limit of null is none. */
export interface StructureReport {
  kind:
    | "channel"
    | "queue"
    | "topic"
    | "pool"
    | "slot_pool"
    | "mixed_pool"
    | "array"
    | "cache"
    | "map"
    | "broadcast"
    | "service";
  name: string;
  /** The numbers of the attachments that have it open. */
  openBy: number[];
  length?: number;
  capacity?: number | null;
  bytes?: number;
  maxBytes?: number | null;
  idleBytes?: number;
  hits?: number;
  misses?: number;
  evictions?: number;
  sent?: number;
  received?: number;
  ended?: boolean;
  redeliver?: boolean;
  subscribers?: number;
  history?: number;
  /** A service's servers, added up for each attachment. One that is closing adds no `concurrency`. */
  servers?: { attachment: number; concurrency: number; running: number }[];
}

/** Bytes in one stretch of the data area. */
export interface MapCell {
  used: number;
  /** The part of `used` that is in pools. */
  pooled: number;
  committed: number;
}

export interface SegmentReport {
  type: "segment";
  name: string;
  path: string;
  version: number;
  size: number;
  committed: number;
  used: number;
  blocks: number;
  keep: boolean;
  mode: number;
  owner: number;
  poisonedRanges: number;
  attachments: AttachmentReport[];
  /** What is held by something other than an attachment, by kind of holder. */
  keepers: (Holding & { kind: string })[];
  structures: StructureReport[];
  /** The arguments of each attachment's process, where this machine can tell. */
  commands: { attachment: number; command: string[] }[];
  /** `heldBy` has the numbers of the attachments with a reference to the block. */
  names: { name: string; handle: number; size: number; heldBy: number[] }[];
  /** The values in caches that some attachment has a reference to. */
  cached: (Omit<EntryReport, "ttl"> & { cache: string })[];
  /** `owner` is the attachment with the first reference, or 0. */
  largest: { handle: number; size: number; state: number; owner: number; references: number; heldBy: number[] }[];
  cellSize: number;
  map: MapCell[];
}

type Call = (name: Uint8Array, nameLength: number, text: Uint8Array, capacity: number) => number;

function textAbout(name: string, verb: string, call: Call): string {
  const bytes = encodeName(name);
  load();
  for (let size = 1 << 18;; size *= 4) {
    const text = new Uint8Array(size);
    const length = call(bytes, bytes.length, text, size);
    if (length !== Status.WouldBlock) {
      return decoder.decode(text.subarray(0, checked(length, `${verb} segment ${quote(name)}`)));
    }
  }
}

/** The lines of JSON that the call writes, parsed. Their fields are those that zig/src/inspection/survey.zig gives. */
export function linesAbout(name: string, verb: string, call: Call): ReturnType<typeof JSON.parse>[] {
  return textAbout(name, verb, call).split("\n").slice(0, -1).map((line) => JSON.parse(line));
}

export function pathOf(name: string): string {
  return textAbout(name, "find", (...all) => native.shm_tool_path(...all));
}

export function findProblems(name: string): string[] {
  return textAbout(name, "verify", (...all) => native.shm_tool_verify(...all)).split("\n").slice(0, -1);
}

export function survey(name: string): SegmentReport {
  const lists = {
    attachments: [],
    keepers: [],
    structures: [],
    commands: [],
    names: [],
    cached: [],
    largest: [],
    map: [],
  };
  const report = { type: "segment", name, path: pathOf(name), ...lists } as unknown as SegmentReport;
  const byId = new Map<number, StructureReport>();
  const openings: { id: number; attachment: number }[] = [];
  const serving: { id: number; attachment: number; concurrency?: number }[] = [];
  for (const line of linesAbout(name, "inspect", (...all) => native.shm_tool_survey(...all))) {
    const { type, id, ...fields } = line;
    if (fields.name !== undefined) fields.name = decoder.decode(fromHex(fields.name));
    if (type === "segment" || type === "use") Object.assign(report, fields);
    else if (type === "structure") {
      byId.set(id, report.structures[report.structures.push({ ...fields, openBy: [] }) - 1]);
    } else if (type === "detail") Object.assign(report.structures.at(-1)!, fields);
    else if (type === "opened") openings.push({ id, attachment: fields.attachment });
    else if (type === "server" || type === "running") serving.push({ id, ...fields });
    else if (type === "holders") {
      // A block with one reference is not among the shared ones.
      const block = report.largest.at(-1)!;
      block.heldBy = fields.heldBy.length === 0 && block.owner !== 0 ? [block.owner] : fields.heldBy;
    } else if (type === "entry") {
      const { ttl: _, ...entry } = entryOf(fields);
      report.cached.push({ cache: report.structures.at(-1)!.name, ...entry });
    } else if (type === "command") {
      const command = decoder.decode(fromHex(fields.command)).replace(/\0+$/, "").split("\0");
      report.commands.push({ attachment: fields.attachment, command });
    } else report[LISTS[type]].push(fields);
  }
  for (const { id, attachment } of openings.sort((left, right) => left.attachment - right.attachment)) {
    const openBy = byId.get(id)?.openBy;
    if (openBy?.at(-1) !== attachment) openBy?.push(attachment);
  }
  for (const structure of report.structures) if (structure.kind === "service") structure.servers = [];
  for (const { id, attachment, concurrency } of serving.sort((left, right) => left.attachment - right.attachment)) {
    const servers = byId.get(id)?.servers;
    if (servers === undefined) continue;
    if (servers.at(-1)?.attachment !== attachment) servers.push({ attachment, concurrency: 0, running: 0 });
    if (concurrency === undefined) servers.at(-1)!.running++;
    else servers.at(-1)!.concurrency += concurrency;
  }
  const compare = (left: string, right: string): number => left < right ? -1 : Number(left > right);
  report.structures.sort((left, right) => compare(left.kind, right.kind) || compare(left.name, right.name));
  report.names.sort((left, right) => compare(left.name, right.name));
  report.cached.sort((left, right) => compare(left.cache, right.cache) || byKey(left, right));
  return report;
}

const LISTS: Record<string, "attachments" | "keepers" | "names" | "largest" | "map"> = {
  attachment: "attachments",
  keeper: "keepers",
  name: "names",
  block: "largest",
  cell: "map",
};
