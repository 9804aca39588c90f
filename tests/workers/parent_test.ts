import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { Segment } from "../../mod.ts";
import { assert, describe, it, leavesOut, until } from "../support/harness.ts";
import { needs, notInNode, notOnWindows, SHELL, SIGNALS } from "../support/needs.ts";
import { commandFor, Peer, THIS_RUNTIME } from "../support/processes.ts";
import { parentOf, segmentPath } from "../support/system.ts";
import { clearFlag, flag, isRunning, LIBRARY, scratchFolder } from "./support.ts";

const PEERS = new URL("peers.ts", import.meta.url);
const start = (role, input, detached) =>
  new Peer(THIS_RUNTIME, PEERS, role, input, { flags: ["--allow-all"], detached });
const exists = (name) => existsSync(segmentPath(name));
const ORPHANS = notOnWindows("a runtime whose children outlive it");

describe("a program with a pool", () => {
  it("stays for a pending call, then exits, and its workers run their exit handlers", async () => {
    await using peer = start("leaveOpen");
    assert.equal(await peer.next(), "printed");
    const name = await peer.next();
    assert.equal(await peer.result(), 2);
    assert.equal(peer.stderr, "printed on stderr\ngoodbye\n");
    assert.ok(!exists(name));
  });

  it("leaves no service in a segment that is not the pool's", async () => {
    using segment = Segment.temp();
    await using peer = start("leaveOpen", { name: segment.name });
    await peer.finish();
    assert.deepEqual(segment.names(), []);
    assert.ok(exists(segment.name));
  });

  leavesOut(ORPHANS, "the removal of a killed pool's segment");

  for (const [how, signal, sign] of [["SIGKILL", "SIGKILL", 1], ["Ctrl-C", "SIGINT", -1]]) {
    it(
      needs(
        signal === "SIGINT" ? SIGNALS : [],
        `takes its workers, even a stuck one, and its segment along after ${how}`,
      ),
      async () => {
        await using peer = start("keepBusy", { task: "spin" }, true);
        const { name, pids } = await peer.next();
        using segment = Segment.open(name, { create: false });
        await flag(segment, "busy");
        process.kill(sign * peer.pid, signal);
        await until(() => !pids.some(isRunning), "the workers have ended");
        if (ORPHANS.isMet) assert.ok(!exists(name));
      },
    );
  }

  it(needs(SIGNALS, "can finish its calls if it handles Ctrl-C"), async () => {
    await using peer = start("keepBusy", { task: "hold", closesOnInterrupt: true }, true);
    using segment = Segment.open((await peer.next()).name, { create: false });
    const pid = await flag(segment, "busy");
    process.kill(-peer.pid, "SIGINT");
    assert.equal(await peer.next(), "interrupted");
    clearFlag(segment, "busy");
    assert.equal(await peer.result(), pid);
  });

  it("takes along a worker that is stuck in loading", async () => {
    using folder = scratchFolder();
    const module = folder.write("tasks.ts", "console.log(String(process.pid)); while (true);");
    await using peer = start("load", { module });
    const pid = await peer.next();
    peer.signal("SIGKILL");
    await until(() => !isRunning(pid), "the worker has ended");
  });

  it("shows a worker's uncaught errors, which end that worker", async () => {
    await using peer = start("throwInWorker");
    assert.deepEqual(await peer.result(), ["PEER_DIED", "PEER_DIED"]);
    assert.match(peer.stderr, /too far/);
    assert.match(peer.stderr, /nobody handles this/);
  });

  it(needs(SHELL, "goes on if a worker's wrapper is killed"), async () => {
    const command = ["sh", "-c", '"$@"; exit', "sh", ...commandFor(THIS_RUNTIME, "").slice(0, -1)];
    await using peer = start("behindWrapper", { command });
    const pid = await peer.next();
    process.kill(parentOf(pid), "SIGKILL");
    await until(() => !isRunning(pid), "the worker has ended");
    peer.go();
    assert.equal(await peer.result(), 3);
  });

  it(
    needs(notInNode("import maps"), "can be its own module, with an import map in a folder other than the current one"),
    () => {
      using folder = scratchFolder();
      folder.write("deno.json", '{ "imports": { "mapped": "./mapped.ts" } }');
      folder.write("tsconfig.json", '{ "compilerOptions": { "paths": { "mapped": ["./mapped.ts"] } } }');
      folder.write("mapped.ts", "export const word = 'found';");
      const main = folder.write(
        "main.ts",
        `import { WorkerPool } from ${LIBRARY};
      import { word } from "mapped";
      export const get = () => word;
      if (import.meta.main) console.log(await (await WorkerPool.start(import.meta.url, { size: 1 })).call("get"));`,
      );
      const [command, ...rest] = commandFor(THIS_RUNTIME, main, ["--allow-run"]);
      assert.equal(execFileSync(command, rest, { encoding: "utf8", timeout: 60_000 }), "found\n");
    },
  );
});

if (THIS_RUNTIME === "deno") {
  describe("a worker in Deno", () => {
    async function permissionsUnder(...flags) {
      await using peer = new Peer("deno", PEERS, "permissions", {}, { flags });
      return await peer.result();
    }

    it("has only the permissions that its parent has without restriction", async () => {
      const flags = ["--allow-run", "--allow-env", "--allow-read=/tmp", "--allow-write", "--deny-write=/etc"];
      assert.deepEqual(await permissionsUnder(...flags), ["env", "run", "ffi"]);
      assert.deepEqual(await permissionsUnder(`--allow-run=${Deno.execPath()}`), ["ffi"]);
    });

    it("is refused without --allow-run", async () => {
      assert.match(await permissionsUnder(), /^PERMISSION_DENIED .*run Deno with --allow-run/);
    });
  });
}
