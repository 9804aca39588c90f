// Checks that imports in lib/ point down the layers and never go round in a circle. oxlint does the work, from a
// configuration that is made here.

import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fail, ROOT, runTool } from "./tools.mjs";

const SEGMENT = ["ffi", "waiting", "layout", "encoding", "segment"];

/** The other folders that each folder of lib/ may import. All may import the files at the top of lib/. */
const ALLOWED = {
  ffi: [],
  encoding: ["layout"],
  waiting: ["ffi"],
  layout: ["ffi"],
  objects: ["ffi", "waiting"],
  store: ["ffi", "waiting", "layout"],
  segment: ["ffi", "waiting", "layout", "encoding"],
  bytes: SEGMENT,
  pool: SEGMENT,
  cache: SEGMENT,
  typed: SEGMENT,
  channel: [...SEGMENT, "bytes"],
  topic: [...SEGMENT, "channel"],
  values: [...SEGMENT, "bytes", "cache", "channel", "topic"],
  adapters: [],
  calls: [...SEGMENT, "bytes", "channel", "values"],
  cli: [...SEGMENT, "store"],
};

const entries = readdirSync(join(ROOT, "lib"), { withFileTypes: true });
const folders = entries.filter((entry) => entry.isDirectory()).map(({ name }) => name);
const overrides = folders.map((folder) => {
  if (!(folder in ALLOWED)) fail(`Give lib/${folder} its place among the layers, in scripts/layers.mjs`);
  const others = folders.filter((other) => other !== folder && !ALLOWED[folder].includes(other));
  const group = others.flatMap((other) => [`../${other}/**`, `../../${other}/**`]);
  const message = `lib/${folder} may import only: ${ALLOWED[folder].join(", ") || "the top of lib"}`;
  return {
    files: [`**/lib/${folder}/**`],
    rules: { "no-restricted-imports": ["error", { patterns: [{ group, message }] }] },
  };
});

const scratch = mkdtempSync(join(tmpdir(), "shmpool-layers-"));
process.on("exit", () => rmSync(scratch, { recursive: true }));
const config = join(scratch, "oxlint.json");
// A circle is allowed if a type's name closes it: nothing of that is left at run time.
const rules = { "import/no-cycle": ["error", { ignoreTypes: true }] };
writeFileSync(config, JSON.stringify({ plugins: ["import"], categories: { correctness: "off" }, rules, overrides }));
runTool("oxlint", ["--config", config, "lib"]);
