// The command line: its arguments, its output and its exit codes.

import { stderr, stdout } from "node:process";
import { parseArgs } from "node:util";
import { escapeUnprintable, quote, ShmError } from "../errors.ts";
import { chooseDirectory } from "../ffi/directory.ts";
import { get, keys } from "./cache_commands.ts";
import { doctor, inspect, ls, notFound, type Outcome, prune, recover, rm, verify } from "./commands.ts";
import { write } from "./output.ts";
import { SEGMENT_STATES } from "./screens.ts";
import { flow, prose, toJson } from "./text.ts";
import { top } from "./top.ts";
import { version } from "./version.ts";

const OPTIONS = {
  help: { type: "boolean", short: "h" },
  version: { type: "boolean", short: "V" },
  hex: { type: "boolean" },
  raw: { type: "boolean" },
  json: { type: "boolean" },
  force: { type: "boolean", short: "f" },
  "dry-run": { type: "boolean", short: "n" },
  directory: { type: "string" },
  interval: { type: "string" },
  count: { type: "string" },
} as const;

type Values = { [Name in keyof typeof OPTIONS]?: typeof OPTIONS[Name]["type"] extends "string" ? string : boolean };

interface Command {
  /** The command's operands as the help shows them, one word each. It ends in "..." if there may be more. */
  operand?: string;
  summary: string;
  /** What the words of its output mean. */
  states?: Readonly<Record<string, string>>;
  /** The command's own options, beside those that every command has. */
  options?: Record<string, string>;
  run(operands: string[], values: Values): Outcome | Promise<void>;
}

class UsageError extends Error {}

function positive(option: string, text: string | undefined, fallback: number): number {
  if (text === undefined) return fallback;
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new UsageError(`--${option} must be a whole number from 1 to 999999999, but is ${quote(text)}`);
}

const COMMANDS: Record<string, Command> = {
  ls: { summary: "List the segments that you can read", states: SEGMENT_STATES, run: ls },
  inspect: {
    operand: "NAME|FILE",
    summary: "Show who is attached to a segment and what it holds, or describe a store",
    states: {
      alive: "The holder's process is running, or is stopped",
      DEAD: "It ended without closing, and holds its memory until the next recovery",
      fresh: "No program has set the block's state, which is 1. Any other number is a program's own",
    },
    run: ([target]) => inspect(target),
  },
  keys: {
    operand: "NAME CACHE",
    summary: "List the keys of a segment's cache, with sizes, times left and holders",
    run: ([name, cache]) => keys(name, cache),
  },
  get: {
    operand: "NAME CACHE KEY",
    summary: "Print one value of a cache, as text or else in hexadecimal",
    options: { "--hex": "KEY is bytes in hexadecimal", "--raw": "Write the exact bytes, to a file or a pipe" },
    run: ([name, cache, key], { hex = false, raw = false, json = false }) => get(name, cache, key, { hex, raw, json }),
  },
  top: {
    operand: "NAME",
    summary: "Watch a segment's use, rates and queue depths; Ctrl-C ends it",
    options: { "--interval MS": "Time between samples (default: 1000)", "--count N": "End after so many samples" },
    run: ([name], { json = false, interval, count }) =>
      top(name, { json, interval: positive("interval", interval, 1000), count: positive("count", count, Infinity) })
        .catch((error) =>
          Promise.reject(error?.code === "NOT_FOUND" ? notFound(`watch segment ${quote(name)}`) : error)
        ),
  },
  verify: { operand: "NAME|FILE", summary: "Check a segment or a store for damage", run: ([target]) => verify(target) },
  recover: { operand: "NAME", summary: "Take back what dead processes held", run: ([name]) => recover(name) },
  rm: {
    operand: "NAME...",
    summary: "Remove segments that nobody has open",
    options: { "-f, --force": "Also those in use, whose processes keep the old memory; ignore missing ones" },
    run: (names, { force = false }) => rm(names, force),
  },
  prune: {
    summary: "Remove the segments whose processes all died, except those with keep",
    options: { "-n, --dry-run": "Only say which" },
    run: (_, values) => prune(values["dry-run"] ?? false),
  },
  doctor: { summary: "Check this machine's shared memory, limits and permissions", run: doctor },
};

function help(name: string | undefined, width: number): string[] {
  const list = (entries: [string, string][]): string[] =>
    entries.flatMap(([term, text]) =>
      width < 50
        ? [`  ${term}`, ...flow(["   ", ...text.split(" ")], width, " ", "    ")]
        : flow([`  ${term.padEnd(18)}`, ...text.split(" ")], width, " ", " ".repeat(21))
    );
  const usage = (name: string): string => `${name} ${COMMANDS[name].operand ?? ""}`.trim();
  const options = {
    ...name && COMMANDS[name].options,
    "--directory PATH": "Where the segments are (default: $SHMPOOL_DIRECTORY, or on Linux /dev/shm)",
    "--json": "Print JSON",
    "-h, --help": "Show this",
    "-V, --version": "Print the version",
  };
  const states = Object.entries(name && COMMANDS[name].states || {});
  const body = name === undefined
    ? ["Commands:", ...list(Object.entries(COMMANDS).map(([name, { summary }]) => [usage(name), summary]))]
    : prose(`${COMMANDS[name].summary}.`, width).concat(states.length === 0 ? [] : ["", "States:", ...list(states)]);
  return [
    `Usage: shmpool ${name === undefined ? "COMMAND" : usage(name)} [OPTIONS]`,
    ...["", ...body, "", "Options:", ...list(Object.entries(options)), ""],
    ...prose("The exit code is 0 for success, 1 for a failure or damage, and 2 for wrong usage.", width),
  ];
}

function parse(args: string[]): { name?: string; operands: string[]; values: Values } {
  // Strict mode is off, because its messages differ between the runtimes and print the argument unescaped.
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true, strict: false });
  if (positionals[0] === "help") values.help = Boolean(positionals.shift());
  const [name, ...operands] = positionals;
  if (name !== undefined && !Object.hasOwn(COMMANDS, name)) throw new UsageError(`There is no command ${quote(name)}`);
  const known = ["--directory", "--json", "--help", "--version", ...Object.keys(COMMANDS[name]?.options ?? {})].join(
    " ",
  ).split(" ");
  for (const [option, value] of Object.entries(values)) {
    if (!known.includes(`--${option}`)) {
      throw new UsageError(`There is no option ${quote(`${option.length > 1 ? "--" : "-"}${option}`)} here`);
    }
    const isFlag = OPTIONS[option as keyof Values].type === "boolean";
    if (isFlag !== (value === true)) throw new UsageError(`--${option} ${isFlag ? "takes no value" : "needs a value"}`);
  }
  if (values.help || values.version) return { name, operands, values: values as Values };
  if (name === undefined) throw new UsageError("A command is missing");
  const { operand } = COMMANDS[name];
  const count = operand?.split(" ").length ?? 0;
  if (operands.length < count) throw new UsageError(`${name} needs ${operand}`);
  const extra = operand?.endsWith("...") ? undefined : operands[count];
  if (extra !== undefined) throw new UsageError(`${name} has no use for ${quote(extra)}`);
  return { name, operands, values: values as Values };
}

function print(stream: typeof stdout | typeof stderr, lines: string[]): Promise<unknown> {
  return write(stream, lines.map((line) => `${line}\n`).join(""));
}

function complain(json: boolean, code: string, message: string): Promise<unknown> {
  const line = json ? toJson({ error: { code, message } }) : `shmpool: ${escapeUnprintable(message)}`;
  // If this fails too, the exit code is all that is left.
  return print(stderr, [line]).catch(() => {});
}

/** Runs a command and returns its exit code. */
export async function main(args: string[]): Promise<number> {
  const width = stdout.isTTY ? stdout.columns || 80 : Infinity;
  const json = args.slice(0, [...args, "--"].indexOf("--")).includes("--json");
  try {
    const { name, operands, values } = parse(args);
    if (values.directory !== undefined) chooseDirectory(values.directory);
    if (values.help) await print(stdout, help(name, Math.min(width, 100)));
    const outcome = values.help ? undefined : values.version ? version() : await COMMANDS[name!].run(operands, values);
    if (outcome === undefined) return 0;
    if (outcome.bytes !== undefined) await write(stdout, outcome.bytes);
    else await print(stdout, values.json ? [toJson(outcome.data, 2)] : outcome.lines(width));
    for (const { code, message } of outcome.errors ?? []) await complain(json, code, message);
    return outcome.failed || outcome.errors?.length ? 1 : 0;
  } catch (error) {
    const isUsage = error instanceof UsageError || error instanceof RangeError || error instanceof TypeError;
    if (isUsage) await complain(json, "USAGE", `${error.message}. See shmpool --help`);
    else if (error instanceof ShmError) await complain(json, error.code, error.message);
    else throw error;
    return isUsage ? 2 : 1;
  }
}
