import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { BytesView, Segment, Service } from "../../mod.ts";
import { assert, assertSound, describe, it, shmError, until } from "../support/harness.ts";
import { need, needs, succeeds } from "../support/needs.ts";
import { commandFor } from "../support/processes.ts";
import { IS_WINDOWS, pathOf } from "../support/system.ts";
import { startCommand } from "./support.ts";

const EXAMPLE = pathOf("examples/python_worker");
const LIBRARY = pathOf(`zig/zig-out/lib/libshmpool.${process.platform === "darwin" ? "dylib" : "so"}`);
const PATIENCE = { timeout: 30_000 };

// The first python3 on the path may not be the one that has the system's packages.
const PROBE = "import sys, numpy, msgpack; assert sys.version_info >= (3, 10)";
const PYTHON = ["python3", "/usr/bin/python3"].find((command) => succeeds([command, "-c", PROBE]));

const PACKAGES = need(
  "Python 3.10 with numpy and msgpack, on Linux or macOS",
  () => !IS_WINDOWS && PYTHON !== undefined,
);
const itWithPython = (title, body) => it(needs(PACKAGES, title), body);

function startWorker(segment) {
  return startCommand([PYTHON, "-B", pathOf("tests/c/programs/worker.py"), EXAMPLE, segment.name, LIBRARY]);
}

describe("examples/python_worker/shmpool.py", () => {
  itWithPython("carries values, blocks and errors", async () => {
    using segment = Segment.temp();
    using service = Service.open(segment, "python");
    await using _worker = startWorker(segment);
    const call = (method, input) => service.call(method, input, PATIENCE);

    const twice = { bytes: Uint8Array.of(1, 2) };
    const value = { texts: ["é", "\ufeffa"], list: [null, true, -0, 1.5, 2 ** 40, 2n ** 60n, twice, twice] };
    assert.deepEqual(await call("echo", value), value);
    assert.deepEqual(await call("later", [1]), [1]);
    {
      using filled = await call("fill", 3);
      assert.deepEqual([...filled.bytes], [7, 7, 7]);
      // Python's array sees a later write, so it is no copy, and it keeps the block after the call.
      await call("keep", filled.clone());
      filled.bytes[0] = 100;
    }
    assert.equal(await call("sum_kept"), 114);

    await assert.rejects(call("divide", { by: 0, unused: segment.alloc(1) }), (error) => {
      assert.ok(error instanceof Error);
      assert.equal(error.name, "ZeroDivisionError");
      assert.match(error.stack, /worker\.py", line \d+/);
      return true;
    });
    await assert.rejects(call("missing"), shmError("NOT_FOUND"));
    await assert.rejects(call("unsendable"), { name: "TypeError", message: /Cannot send this dict/ });
    await assert.rejects(call("echo", new Map()), { name: "TypeError", message: /Cannot read this Map/ });
    const views = ["a", "b"].map((text) => {
      using block = segment.allocFrom(text);
      return BytesView.wrap(block);
    });
    await assert.rejects(call("echo", BytesView.concat(views)), { message: /BytesView of several parts/ });
    for (const view of views) view.release();
    await until(() => segment.stats().blocks === 0, "Python has let go of every block");
  });

  itWithPython("gives PEER_DIED when the worker is killed, and its blocks come back", async () => {
    using segment = Segment.temp();
    using service = Service.open(segment, "python");
    await using worker = startWorker(segment);
    const rejection = assert.rejects(service.call("hang", segment.alloc(1), PATIENCE), shmError("PEER_DIED"));
    await worker.next();
    await worker.kill();
    await rejection;
    assertSound(segment);
  });
});

describe("examples/python_worker/server.ts", () => {
  itWithPython("normalizes in Python, reports its errors, and replaces a killed worker", async () => {
    const [command, ...rest] = commandFor("bun", `${EXAMPLE}/server.ts`);
    const server = spawn(command, [...rest, LIBRARY, PYTHON], { stdio: ["ignore", "pipe", "inherit"] });
    // The worker shares the server's output, so this also shows that it ends with the server.
    const closed = once(server, "close");
    try {
      const lines = createInterface({ input: server.stdout })[Symbol.asyncIterator]();
      const nextWord = async () => (await lines.next()).value.split(" ").at(-1);
      const url = await nextWord();
      const post = (...samples) => fetch(url, { method: "POST", body: Float32Array.from(samples) });
      for (let round = 0; round < 2; round++) {
        const worker = Number(await nextWord());
        const response = await post(1, 5, 1, 5);
        assert.deepEqual([...new Float32Array(await response.arrayBuffer())], [-1, 1, -1, 1]);
        assert.deepEqual([response.headers.get("x-mean"), response.headers.get("x-deviation")], ["3", "2"]);
        const refusal = await post(1, 1);
        assert.match(`${refusal.status} ${await refusal.text()}`, /^400 ValueError: The samples must be/);
        if (round === 0) process.kill(worker, "SIGKILL");
      }
    } finally {
      server.kill();
      await closed;
    }
  });
});
