import { cpSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as sources from "../../mod.ts";
import { hostTarget, libraryName } from "../../scripts/targets.mjs";
import { assert, describe, freshName, it } from "../support/harness.ts";
import {
  assertWorks,
  BUN,
  complaint,
  DENO,
  emptyFolder,
  installed,
  output,
  project,
  ROOT,
  run,
  tarball,
  tool,
} from "./support.ts";

describe("the tarball", () => {
  it("runs the main job in both runtimes", () => assertWorks(installed()));

  it("installs with Bun, and needs nothing of Deno but --allow-ffi", () => {
    const folder = project("bun-add");
    output([...BUN, "add", tarball()], folder, { BUN_INSTALL_CACHE_DIR: emptyFolder("bun-cache") });
    for (const runtime of [DENO, BUN]) assert.equal(output([...runtime, "open.js"], folder), "opened\n");
  });

  it("exports what mod.ts does, and classes keep their names", () => {
    const script =
      'import * as all from "shmpool"; console.log(JSON.stringify(Object.entries(all).map(([key, value]) => [key, value.name])))';
    const expected = Object.entries(sources).map(([key, value]) => [key, value.name ?? null]);
    assert.deepEqual(JSON.parse(output([...BUN, "--eval", script], installed())), expected);
    assert.doesNotMatch(readFileSync(join(installed(), "node_modules/shmpool/dist/mod.js"), "utf8"), /^class \w+\$/m);
  });

  it("keeps the licence of the library that it carries", () => {
    const bundle = readFileSync(join(installed(), "node_modules/shmpool/dist/mod.js"), "utf8");
    assert.match(bundle, /msgpackr \d[^]{0,200}Copyright[^]{0,100}Permission is hereby granted/);
  });

  it("has shmpool/keyv, which shares the module's classes", () => {
    for (const runtime of [DENO, BUN]) assert.equal(output([...runtime, "keyv.js"], installed()), "stored\n");
    output([...BUN, "build", "--target=bun", "--outdir=keyv-bundle", "node_modules/shmpool/dist/keyv.js"], installed());
  });

  it("has shmpool/redis, which shares the module's classes", () => {
    for (const runtime of [DENO, BUN]) {
      assert.equal(output([...runtime, "redis.js"], installed()), "from Redis false\n");
    }
  });

  it("has declarations that need no runtime's types", () => {
    const flags = ["--noEmit", "--strict", "--target", "es2022", "--module", "nodenext", "--types", ""];
    output([tool("tsc"), ...flags, "typed.ts"], installed());
    output([tool("deno"), "check", "typed.ts"], installed());
  });

  it("reports a leak with the user's frames and none of its own", () => {
    const script = 'import { Segment } from "shmpool"; using s = Segment.temp({ checked: true }); s.alloc(1);';
    const folder = project("leak");
    output(["npm", "install", "--offline", tarball()], folder);
    writeFileSync(join(folder, "leak.ts"), script);
    for (const runtime of [DENO, BUN]) {
      const { stderr } = run([...runtime, "leak.ts"], folder);
      assert.match(stderr, /leak\.ts:1/);
      assert.doesNotMatch(stderr, /mod\.js/);
    }
  });

  it("passes publint", () => void output([tool("publint"), "run", "--strict", tarball()], ROOT));
});

describe("the checkout", () => {
  it("passes a dry run of deno publish", () => {
    output([tool("deno"), "publish", "--dry-run", "--allow-dirty"], ROOT);
  });

  it("has one version", () => {
    const [npm, deno] = ["package.json", "deno.json"].map((name) => JSON.parse(readFileSync(join(ROOT, name), "utf8")));
    assert.equal(deno.version, npm.version);
  });

  it("can be imported by path from elsewhere", () => {
    const folder = emptyFolder("by-path");
    const script = `import { Segment } from ${
      JSON.stringify(join(ROOT, "mod.ts"))
    }; console.log(Segment.temp().allocFrom("hi").text());`;
    writeFileSync(join(folder, "main.ts"), script);
    for (const runtime of [DENO, BUN]) assert.equal(output([...runtime, "main.ts"], folder), "hi\n");
  });
});

describe("the shmpool command", () => {
  function assertLists(command, cwd, env) {
    using fresh = freshName();
    using _segment = sources.Segment.open(fresh.name);
    assert.ok(output([...command, "ls", "--json"], cwd, env).includes(fresh.name));
    assert.equal(run([...command, "no such command"], cwd, env).status, 2);
  }

  for (const runtime of ["deno", "bun"]) {
    it(`runs with only ${runtime} on the PATH, installed and in a checkout`, () => {
      const PATH = emptyFolder(`only-${runtime}`);
      symlinkSync(tool(runtime), join(PATH, runtime));
      assertLists([join(installed(), "node_modules/.bin/shmpool")], PATH, { PATH });
      assertLists([join(ROOT, "bin/shmpool.js")], PATH, { PATH });
    });
  }

  it("runs by bunx and by deno run", () => {
    assertLists([tool("bunx"), "--no-install", "shmpool"], installed());
    assertLists([...DENO, "node_modules/shmpool/bin/shmpool.js"], installed());
  });

  it("tells a Node that runs no TypeScript what a checkout needs", () => {
    const hook =
      'export function load(url, context, next) { if (!url.endsWith(".ts")) return next(url, context); throw Object.assign(new Error(), { code: "ERR_UNKNOWN_FILE_EXTENSION" }); }';
    const older = ["node", "--no-warnings", "--loader", `data:text/javascript,${hook}`];
    assert.match(complaint([...older, "bin/shmpool.js", "ls"], ROOT), /^shmpool: Node .* cannot run a checkout/);
  });

  it("says what it needs if there is no runtime", () => {
    const PATH = emptyFolder("no-runtime");
    assert.match(complaint([join(ROOT, "bin/shmpool.js")], PATH, { PATH }), /^shmpool: it needs bun, deno or node/);
  });
});

describe("where the library cannot load", () => {
  it("an older Node is told to upgrade, or to use Deno or Bun", () => {
    // The user's Node may be of any age.
    const older = 'data:text/javascript,Object.defineProperty(process.versions, "node", { value: "24.1.0" })';
    assert.match(
      output(["node", "--import", older, "open.js"], installed()),
      /^UNSUPPORTED .*Node 26.*`bun` or `deno run --allow-ffi`/,
    );
  });

  it("another system is told which ones work", () => {
    for (const runtime of [DENO, BUN]) {
      assert.match(output([...runtime, "freebsd.js"], installed()), /^UNSUPPORTED .*Linux or macOS.*Windows/);
    }
  });

  it("Deno is told the flag", () => {
    assert.match(output([tool("deno"), "run", "open.js"], installed()), /^PERMISSION_DENIED .*--allow-ffi/);
  });

  it("a missing library is named, with the way out", () => {
    const library = join(installed(), "node_modules/shmpool/dist", hostTarget(), libraryName(hostTarget()));
    using undo = new DisposableStack();
    renameSync(library, `${library}.away`);
    undo.defer(() => renameSync(`${library}.away`, library));
    for (const runtime of [DENO, BUN]) {
      assert.match(
        output([...runtime, "open.js"], installed()),
        new RegExp(`^UNSUPPORTED .*${hostTarget()}.*npm pack`),
      );
    }
  });
});

describe("a library that is deleted or replaced under a running process", () => {
  it("goes on serving it, also with functions that it has not called yet", () => {
    for (const runtime of [[tool("deno"), "run", "--allow-all"], BUN]) {
      cpSync(join(installed(), "node_modules/shmpool/dist"), join(installed(), "upgraded"), { recursive: true });
      const library = join("upgraded", hostTarget(), libraryName(hostTarget()));
      assert.equal(output([...runtime, "upgrade.js", library], installed()), "deleted\nreplaced\n");
    }
  });
});

describe("the module's graph in Deno", () => {
  it("has no library in it, which Deno would read at every start", () => {
    const copy = join(emptyFolder("graph"), "dist");
    cpSync(join(installed(), "node_modules/shmpool/dist"), copy, { recursive: true });
    for (const entry of [join(copy, "mod.js"), new URL("../../mod.ts", import.meta.url).href]) {
      const { modules } = JSON.parse(output([tool("deno"), "info", "--json", entry], copy));
      assert.deepEqual(modules.map(({ specifier }) => specifier).filter((name) => /\.(so|dylib)$/.test(name)), []);
    }
  });
});

describe("two copies of the library in one process", () => {
  it("share a segment, and each has its exit hook and its guard against SIGBUS", () => {
    cpSync(join(installed(), "node_modules/shmpool/dist"), join(installed(), "copy"), { recursive: true });
    for (const runtime of [[tool("deno"), "run", "--allow-all"], BUN]) {
      using whole = freshName();
      assert.equal(output([...runtime, "copies.js", whole.name], installed()), "shared\n");
      assert.equal(sources.Segment.unlink(whole.name), false);
      using cut = freshName();
      assert.equal(output([...runtime, "copies.js", cut.name, cut.path], installed()), "shared\nCORRUPT\nCORRUPT\n");
    }
  });
});
