// What each command does. It gives its result both as data and as lines.

import { basename, resolve } from "node:path";
import { encodeName } from "../arguments.ts";
import { quote, ShmError } from "../errors.ts";
import { load, native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { Reply, Status } from "../ffi/symbols.ts";
import { Segment } from "../segment/segment.ts";
import { describeStore, findStoreProblems } from "../store/maintenance/inspect.ts";
import { abandonedSegments, doctorScreen, examine } from "./doctor.ts";
import { inspectScreen, listScreen, stateLegend } from "./screens.ts";
import { findProblems, pathOf, survey } from "./survey.ts";
import { bytes, flow, plural, sections, show, table } from "./text.ts";

export interface Outcome {
  data: unknown;
  lines(width: number): string[];
  /** Bytes to write as they are, in place of the lines. */
  bytes?: Uint8Array;
  /** Errors to print on standard error. Any of them makes the exit code 1. */
  errors?: ShmError[];
  /** Makes the exit code 1. */
  failed?: boolean;
}

export function ls(): Outcome {
  const segments = Segment.list();
  // A script takes every line for a segment, so only a terminal, which has a width, gets the legend.
  const screen = (width: number): string[] =>
    sections(listScreen(segments, width), width === Infinity ? [] : stateLegend(segments, width));
  return { data: segments, lines: (width) => segments.length === 0 ? ["No segments."] : screen(width) };
}

function isNotFound(error: unknown): boolean {
  return error instanceof ShmError && error.code === "NOT_FOUND";
}

/** A target is a segment's name, or else the path of a segment's file, or else that of a store. */
function either(target: string, ofSegment: (name: string) => Outcome, ofStore: (path: string) => Outcome): Outcome {
  try {
    return ofSegment(target);
  } catch (error) {
    if (!isNotFound(error) && !(error instanceof RangeError)) throw error;
  }
  // A file that is damaged or closed to this user is not listed, but a plain name can be read off its path.
  const spelled = basename(target).match(/shmpool\.([\w.-]{1,200})$/)?.[1] ?? [];
  const name = Segment.list().map(({ name }) => name).concat(spelled).find((name) => pathOf(name) === resolve(target));
  if (name !== undefined) return ofSegment(name);
  try {
    return ofStore(target);
  } catch (error) {
    throw isNotFound(error) ? notFound(`find a segment or a store ${quote(target)}`) : error;
  }
}

export function notFound(action: string): ShmError {
  return new ShmError("NOT_FOUND", `Cannot ${action}: there is none. \`shmpool ls\` lists the segments`);
}

export function inspect(target: string): Outcome {
  return either(target, (name) => {
    const report = survey(name);
    return { data: report, lines: (width) => inspectScreen(report, width) };
  }, (path) => {
    const store = describeStore(path);
    const facts = [`layout version ${store.version}`, `${bytes(store.used)} used of ${bytes(store.size)}`];
    const fields = (width: number): string[] =>
      table<typeof store.layout[number]>(
        [
          { title: "FIELD", cell: ({ path }) => show(`root${path}`) },
          { title: "TYPE", cell: ({ type }) => show(type) },
        ],
        store.layout,
        width,
      );
    return {
      data: { type: "store", ...store },
      lines: (width) => sections(flow([`Store ${show(store.path)}`, ...facts], width, ","), fields(width)),
    };
  });
}

export function verify(target: string): Outcome {
  const judge = (type: string, find: (target: string) => string[]) => (name: string): Outcome => {
    let problems: string[];
    try {
      problems = find(name);
    } catch (error) {
      if (!(error instanceof ShmError && error.code === "CORRUPT")) throw error;
      problems = [error.message];
    }
    const verdict = `The ${type} ${show(name)} ${
      problems.length === 0 ? "is sound" : `has ${plural(problems.length, "problem")}`
    }.`;
    return { data: { type, name, problems }, lines: () => [...problems, verdict], failed: problems.length > 0 };
  };
  return either(target, judge("segment", findProblems), judge("store", findStoreProblems));
}

function call(name: string, verb: string, run: (bytes: Uint8Array) => number): number {
  const bytes = encodeName(name);
  load();
  const action = `${verb} segment ${quote(name)}`;
  const result = run(bytes);
  if (result === Status.NotFound) throw notFound(action);
  if (result !== Status.Borrowed) return checked(result, action);
  throw new ShmError("BORROWED", `Cannot ${action}: it is in use. End its processes, or pass --force`);
}

export function recover(name: string): Outcome {
  call(name, "recover", (bytes) => native.shm_tool_recover(bytes, bytes.length));
  const data = { name, attachments: reply[Reply.attachments], blocks: reply[Reply.blocks] };
  return {
    data,
    lines: () => [`Recovered ${plural(data.blocks, "block")} from ${plural(data.attachments, "dead attachment")}.`],
  };
}

/** Goes on after a failure, as `rm` does. */
function removeEach(
  names: string[],
  remove: (name: string) => boolean,
  report: (removed: string[]) => string[],
): Outcome {
  const errors: ShmError[] = [];
  const removed = names.filter((name) => {
    try {
      return remove(name);
    } catch (error) {
      if (!(error instanceof ShmError)) throw error;
      return void errors.push(error);
    }
  });
  return { data: { removed }, lines: () => report(removed), errors };
}

export function rm(names: string[], force: boolean): Outcome {
  for (const name of names) encodeName(name);
  const remove = (name: string): boolean => {
    if (force) return Segment.unlink(name);
    return call(name, "remove", (bytes) => native.shm_tool_remove_unused(bytes, bytes.length, 0)) === 1;
  };
  return removeEach(names, remove, (removed) => removed.map((name) => `Removed ${show(name)}`));
}

export function prune(dryRun: boolean): Outcome {
  const abandoned = abandonedSegments().map(({ name }) => name);
  const remove = (name: string): boolean =>
    dryRun || call(name, "remove", (bytes) => {
        const result = native.shm_tool_remove_unused(bytes, bytes.length, 1);
        // Someone has joined or removed it since it was listed.
        return result === Status.Borrowed || result === Status.NotFound ? 0 : result;
      }) === 1;
  const report = (removed: string[]): string[] =>
    removed.length === 0
      ? ["No abandoned segments."]
      : removed.map((name) => `${dryRun ? "Would remove" : "Removed"} ${show(name)}`);
  return removeEach(abandoned, remove, report);
}

export function doctor(): Outcome {
  const findings = examine();
  return {
    data: findings,
    lines: (width) => doctorScreen(findings, width),
    failed: findings.some(({ status }) => status === "failed"),
  };
}
