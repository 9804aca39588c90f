// The public names: of the module as `deno doc` sees it, of the command line and its JSON, and of the C header.
// Running this file adds those that are new to released.json. Nothing may ever be taken out of that.

import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { shmpool } from "../cli/run.ts";
import { commandFor } from "../support/processes.ts";
import { outputs } from "./outputs.ts";

const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));

/** By export, command or header. */
export function releasedNames() {
  const lines = Object.entries(JSON.parse(readFileSync(pathOf("released.json"), "utf8")));
  return Object.fromEntries(lines.map(([owner, names]) => [owner, names.split(" ").filter(Boolean)]));
}

/** The properties and strings that a type spells out in place, as options and unions do. */
function inlineNames(value) {
  if (typeof value !== "object" || value === null) return [];
  if (value.kind === "string" && "string" in value) return [`=${value.string}`];
  if (value.kind === "conditional" || value.kind === "indexedAccess") return [];
  const own = value.kind === "typeLiteral" ? (value.value.properties ?? []).map(({ name }) => `.${name}`) : [];
  return own.concat(Object.values(value).flatMap(inlineNames));
}

function membersOf({ kind, def }) {
  if (kind === "typeAlias") return inlineNames(def.tsType);
  if (kind !== "class" && kind !== "interface") return [];
  return [def.constructors, def.properties, def.methods].flatMap((members) => members ?? [])
    .filter(({ accessibility = "public" }) => accessibility === "public")
    .flatMap((member) => {
      const name = (member.isStatic ? "static:" : "") + (member.name ?? "new").replace(/^\[(.*)\]$/, "$1");
      return [name, ...inlineNames(member).map((inline) => name + inline)];
    });
}

function exportsIn(symbols, prefix = "") {
  return symbols.flatMap(({ name, declarations }) => [
    [prefix + name, declarations.flatMap(membersOf)],
    ...declarations.flatMap(({ def }) => exportsIn(def?.elements ?? [], `${name}.`)),
  ]);
}

function commands() {
  const flags = (help) => help.match(/(?<= )--?[a-z][a-z-]*/g);
  const names = shmpool("--help").stdout.match(/Commands:([^]*)Options:/)[1].match(/(?<=^ {2})[a-z]+/gm);
  return names.map((name) => [`shmpool ${name}`, flags(shmpool("help", name).stdout)]);
}

/** With the values of constants and the parameters of functions, which compiled programs rely on. */
function header() {
  const text = readFileSync(pathOf("../../include/shmpool.h"), "utf8").replace(/\/\/.*/g, "");
  const constants = [...text.matchAll(/(SHMPOOL_\w+) (?:= )?(-?\d+)/g)].map(([, name, value]) => `${name}=${value}`);
  const shapes = text.match(/shmpool_\w+\(.*\)|struct shmpool_\w+ \{[^}]*\}|\w+ shmpool_\w+(?=;)/g);
  return ["shmpool.h", [...constants, ...shapes.map((shape) => shape.replace(/\s+/g, "~"))]];
}

/** Those of every entry point. */
function moduleNames() {
  const [deno] = commandFor("deno", "");
  const { exports } = JSON.parse(readFileSync(pathOf("../../deno.json"), "utf8"));
  return Object.values(exports).flatMap((path) => {
    const { stdout } = spawnSync(deno, ["doc", "--quiet", "--json", pathOf(`../../${path}`)], { maxBuffer: 2 ** 26 });
    const [{ symbols }] = Object.values(JSON.parse(stdout).nodes);
    return exportsIn(symbols);
  });
}

export function currentNames() {
  return Object.fromEntries([...moduleNames(), ...commands(), ...outputs(), header()]);
}

if (import.meta.main) {
  const [released, current] = [releasedNames(), currentNames()];
  const owners = Object.keys({ ...released, ...current }).sort();
  const line = (owner) => [...new Set([...released[owner] ?? [], ...current[owner] ?? []])].sort().join(" ");
  const all = Object.fromEntries(owners.map((owner) => [owner, line(owner)]));
  writeFileSync(pathOf("released.json"), `${JSON.stringify(all, null, 2)}\n`);
}
