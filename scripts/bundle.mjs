// From the sources to one file of JavaScript for each entry point, and the declarations.
//
// tsc strips the types and Rollup joins the modules. The faster bundlers turn top-level `const`
// into `var`, which the JITs cannot treat as constant.

import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { rollup } from "rollup";
import { deferral } from "./deferral.mjs";
import { locationModule } from "./location.mjs";
import { ROOT, runTool } from "./tools.mjs";

const ENTRIES = { "mod.js": "mod.js", "cli.js": "lib/cli/main.js" };

/** Each is `lib/adapters/NAME.ts`, and becomes `shmpool/NAME`. List it in package.json, deno.json and .gitignore too. */
export const ADAPTERS = ["keyv", "redis"];

/** JavaScript that tsc leaves alone, so that it keeps its licence notice. */
const CARRIED = "lib/encoding/msgpackr.js";

/** Tells Bun that there is nothing to transpile. It then reads the file as Latin-1. */
const BUN_PRAGMA = "// @bun\n";

export async function bundle(dist, targets) {
  const stage = mkdtempSync(join(tmpdir(), "shmpool-bundle-"));
  try {
    const emit = (...flags) => runTool("tsc", ["--project", "scripts/tsconfig.json", "--outDir", stage, ...flags]);
    emit("--removeComments");
    emit("--declaration", "--emitDeclarationOnly");
    copyFileSync(join(ROOT, CARRIED), join(stage, CARRIED));
    writeFileSync(join(stage, "lib/ffi/location.js"), locationModule(targets));
    for (const [name, entry] of Object.entries(ENTRIES)) {
      const input = join(stage, entry);
      writeFileSync(join(dist, name), BUN_PRAGMA + toAscii(await joinModules(input, [deferral(stage, input)])));
    }
    const declared = new Set();
    copyDeclarations(stage, dist, "mod.d.ts", declared);
    for (const name of ADAPTERS) {
      writeFileSync(join(dist, `${name}.js`), BUN_PRAGMA + toAscii(await joinAdapter(stage, name)));
      copyDeclarations(stage, dist, `lib/adapters/${name}.d.ts`, declared);
      writeFileSync(join(dist, `${name}.d.ts`), `export * from "./lib/adapters/${name}.js";\n`);
    }
  } finally {
    rmSync(stage, { recursive: true });
  }
}

/** An adapter imports the module's bundle. With a copy of any part of it there would be two classes of one name. */
function joinAdapter(stage, name) {
  const resolveId = (specifier, importer) => {
    if (importer === undefined || specifier.startsWith("node:")) return null;
    const path = join(dirname(importer), specifier);
    if (path === join(stage, "mod.js")) return { id: "./mod.js", external: "absolute" };
    if (path.startsWith(join(stage, "lib/adapters/"))) return null;
    throw new Error(`The adapter ${name} imports ${specifier}. It may import only mod.ts and files of lib/adapters`);
  };
  return joinModules(join(stage, `lib/adapters/${name}.js`), [{ name: "adapter", resolveId }]);
}

async function joinModules(input, plugins = []) {
  const build = await rollup({
    input,
    plugins,
    makeAbsoluteExternalsRelative: false,
    external: (specifier) => specifier.startsWith("node:"),
    // The code stays as it was written, dead branches for other runtimes included.
    treeshake: false,
    onwarn(warning) {
      // tsc's helpers for `using` look for a `this`.
      if (!["CIRCULAR_DEPENDENCY", "THIS_IS_UNDEFINED"].includes(warning.code)) throw new Error(warning.message);
    },
  });
  const { output } = await build.generate({ format: "es", generatedCode: "es2015" });
  if (output.length !== 1) throw new Error(`Cannot bundle ${input} into one file: it has a dynamic import`);
  return output[0].code;
}

function toAscii(code) {
  return code.replace(/[\u0080-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Copies a declaration file and those that it reaches. */
function copyDeclarations(stage, dist, path, copied) {
  if (copied.has(path)) return;
  copied.add(path);
  const text = readFileSync(join(stage, path), "utf8").replace(
    /^((?!\s*\/?\*).*?(?:from |import\(?))"(\.[^"]*)\.[jt]s"/gm,
    (_, before, stem) => {
      copyDeclarations(stage, dist, join(dirname(path), `${stem}.d.ts`), copied);
      return `${before}"${stem}.js"`;
    },
  );
  mkdirSync(dirname(join(dist, path)), { recursive: true });
  writeFileSync(join(dist, path), path === "mod.d.ts" ? `/// <reference lib="esnext" />\n${text}` : text);
}
