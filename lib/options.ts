// Checks the names in an options object. An unknown name is ignored, so the program is warned of it, once.

import { describe, wrongType } from "./arguments.ts";
import { warnOnce } from "./warnings.ts";

/** The options that a function takes. */
export interface KnownOptions {
  /** The function or class that takes them. It starts the warning's sentence. */
  readonly owner: string;
  readonly names: Readonly<Record<string, true>>;
  /** The last two known names that were looked up. A hot call only compares with these, and skips the lookup. */
  latest: string;
  previous: string;
}

/** The type of a function's last parameter, for options that have no interface. */
export type OptionsOf<Call extends (...all: never[]) => unknown> = Required<Parameters<Call>> extends
  [...unknown[], infer Last] ? Last
  : never;

/** Give the options' type as `Options`: the type checker then refuses a list with a name too few or too many. */
export function knownOptions<Options = never>(
  owner: string,
  names: NoInfer<Record<keyof Options, true>>,
): KnownOptions {
  const [first] = Object.keys(names);
  return { owner, names, latest: first, previous: first };
}

/** Throws unless the options are an object or left out, and warns of each name that is not known. */
export function checkOptions(options: object | undefined, known: KnownOptions): void {
  if (options === undefined) return;
  if (typeof options !== "object" || options === null) throw wrongType("options", "an object", options);
  for (const name in options) if (name !== known.latest && name !== known.previous) lookUp(options, name, known);
}

function lookUp(options: object, name: string, known: KnownOptions): void {
  if (known.names[name] === true) {
    known.previous = known.latest;
    known.latest = name;
  } else if (options instanceof AbortSignal) {
    warn(known, "AbortSignal", () => "ignores an AbortSignal in place of its options. A wait takes { signal }");
  } else if (isPlain(options) && Object.hasOwn(options, name) && Reflect.get(options, name) !== undefined) {
    warn(known, name, () => `has no option ${describe(name)}, and ignores it. ${advise(name, known)}`);
  }
}

/**
 * Only plain objects are warned about. An instance of a class has fields for its own purposes, as a Request has beside
 * its signal.
 */
function isPlain(options: object): boolean {
  const prototype = Object.getPrototypeOf(options);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function warn({ owner }: KnownOptions, name: string, problem: () => string): void {
  warnOnce(`option ${name} of ${owner}`, () => `${owner} ${problem()}${callSite()}`);
}

function advise(name: string, known: KnownOptions): string {
  const names = Object.keys(known.names);
  if (names.length === 1) return `Its only option is "${names[0]}"`;
  const given = name.slice(0, 40).toLowerCase();
  // A name that contains the other, as `timeoutMs` contains `timeout`, is nearer than its edit distance says.
  const distances = names.map((other) => other.toLowerCase()).map((other) =>
    editDistance(given, other) / (given.includes(other) || other.includes(given) ? 4 : 1) /
    Math.max(given.length, other.length)
  );
  const [nearest] = names.splice(distances.indexOf(Math.min(...distances)), 1);
  return `The nearest is "${nearest}"; it also takes ${names.join(", ")}`;
}

/** How many characters must be inserted, removed or replaced to make one text of the other. */
function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let index = 0; index < from.length; index++) {
    const row = [index + 1];
    for (let column = 0; column < to.length; column++) {
      row.push(Math.min(row[column] + 1, above[column + 1] + 1, above[column] + Number(from[index] !== to[column])));
    }
    above = row;
  }
  return above[to.length];
}

/** The first stack frame outside the library's folder, after a line break. Empty if there is none. */
function callSite(): string {
  // Bun's frames have paths and not URLs, so on Windows they have backslashes.
  const frames = String(new Error().stack).split("\n").filter((line) => /^\s+at .*[\\/]/.test(line));
  const folder = frames[0]?.match(/[\\/].*[\\/]/)?.[0];
  const frame = folder === undefined ? undefined : frames.find((line) => !line.includes(folder));
  return frame === undefined ? "" : `\n${frame}`;
}
