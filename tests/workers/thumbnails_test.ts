import { spawn } from "node:child_process";
import { once } from "node:events";
import { assert, describe, it, until } from "../support/harness.ts";
import { needs, OWN_PACKAGES } from "../support/needs.ts";
import { commandFor, THIS_RUNTIME } from "../support/processes.ts";
import { isRunning } from "./support.ts";

const MAIN = new URL("../../examples/thumbnails/main.ts", import.meta.url);

describe(needs(OWN_PACKAGES, "examples/thumbnails"), () => {
  it("answers each request with its own thumbnail while workers are killed", async () => {
    const { default: sharp } = await import("sharp");
    await using cleanup = new AsyncDisposableStack();
    const [command, ...rest] = commandFor(THIS_RUNTIME, MAIN, ["--allow-all"]);
    const server = spawn(command, rest, { stdio: ["ignore", "pipe", "inherit"], env: { ...process.env, PORT: "0" } });
    const closed = once(server, "close");
    cleanup.defer(() => (server.kill("SIGKILL"), closed));
    const [url] = String(await Promise.race([once(server.stdout, "data"), closed])).match(/http:\S+/);
    const post = (body, width) => fetch(`${url}/?width=${width}`, { method: "POST", body });
    const status = async () => await (await fetch(url)).json();

    let isKilling = true;
    async function keepAsking(client) {
      const background = { r: 40 * client, g: 0, b: 0 };
      const image = await sharp({ create: { width: 1200, height: 600, channels: 3, background } }).png().toBuffer();
      do {
        const response = await post(image, 20 + 2 * client);
        const body = new Uint8Array(await response.arrayBuffer());
        assert.equal(response.status, 200, new TextDecoder().decode(body));
        const { data, info } = await sharp(body).raw().toBuffer({ resolveWithObject: true });
        assert.deepEqual([info.width, info.height, Math.round(data[0] / 40)], [20 + 2 * client, 10 + client, client]);
      } while (isKilling);
    }
    /** Three kills cannot use up a call's five attempts. */
    async function kill() {
      const killed = [];
      await until(async () => {
        const { pids, running, restarts } = await status();
        const pid = pids.find((other) => !killed.includes(other));
        if (killed.length < 3 && running > 0 && pid !== undefined) process.kill(killed[killed.length] = pid, "SIGKILL");
        return restarts === 3;
      }, "three workers have been replaced").finally(() => isKilling = false);
    }
    await Promise.all([kill(), ...[0, 1, 2, 3, 4, 5].map(keepAsking)]);
    assert.equal((await status()).failed, 0);

    for (const [body, width, code, text] of [["text", 10, 422, /unsupported image/], ["", "wide", 400, /1 to 2000/]]) {
      const response = await post(body, width);
      assert.match(await response.text(), text);
      assert.equal(response.status, code);
    }
    const { pids } = await status();
    await cleanup.disposeAsync();
    await until(() => !pids.some(isRunning), "the workers have ended");
  });
});
