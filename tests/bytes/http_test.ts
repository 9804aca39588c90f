// This runtime's own server, Deno.serve or Bun.serve, and a client that reads slowly or leaves.

import { Buffer } from "node:buffer";
import { once } from "node:events";
import net from "node:net";
import { BufferPool, BytesView, Channel } from "../../mod.ts";
import { assert, assertSound, describe, it, KiB, MiB, sleep, until } from "../support/harness.ts";
import { FETCH_SERVER, needs } from "../support/needs.ts";
import { assertBytes, IS_BUN, join, pattern, viewOf } from "./support.ts";

const BLOCK_SIZE = 64 * KiB;
/** Far more than the kernel's socket buffers take. */
const BODY = pattern(32 * MiB);
const BLOCK_COUNT = BODY.length / BLOCK_SIZE;

function serve(fetch) {
  const options = { hostname: "127.0.0.1", port: 0 };
  const server = IS_BUN ? Bun.serve({ ...options, fetch }) : Deno.serve({ ...options, onListen() {} }, fetch);
  const port = IS_BUN ? server.port : server.addr.port;
  const stop = () => IS_BUN ? server.stop(true) : server.shutdown();
  return { port, url: `http://127.0.0.1:${port}/`, [Symbol.asyncDispose]: stop };
}

/** A client that has sent its request and reads nothing yet. */
async function request({ port }, method = "GET", headers = "") {
  const socket = net.connect(port, "127.0.0.1").pause();
  await once(socket, "connect");
  socket.write(`${method} / HTTP/1.1\r\nHost: test\r\n${headers}\r\n`);
  return Object.assign(socket, { [Symbol.dispose]: () => socket.destroy() });
}

/** Reads a response of `BODY`'s length, and after each MiB stops for a moment and calls `between`. */
async function readSlowly(socket, between) {
  const pieces = [];
  let length = 0;
  let head = null;
  for await (const piece of socket) {
    pieces.push(piece);
    head ??= piece.subarray(0, piece.indexOf("\r\n\r\n") + 4).toString("latin1");
    if (Math.floor(length / MiB) < Math.floor((length += piece.length) / MiB)) await sleep(2).then(between);
    if (length < head.length + BODY.length) continue;
    if (!/chunked/i.test(head) || Buffer.concat(pieces.slice(-7)).includes("\r\n0\r\n\r\n", -7)) break;
  }
  const body = Buffer.concat(pieces).subarray(head.length);
  if (!/chunked/i.test(head)) return body;
  const chunks = [];
  for (let at = 0, size = 1; size > 0; at += size + 2) {
    const end = body.indexOf("\r\n", at);
    size = parseInt(body.toString("latin1", at, end), 16);
    chunks.push(body.subarray(at = end + 2, at + size));
  }
  return join(chunks);
}

/** Overwrites every buffer that the pool has got back. */
function scribble(pool) {
  for (const block of pool.tryAcquireMany(BLOCK_COUNT, BLOCK_SIZE)) {
    block.bytes.fill(0xee);
    block.release();
  }
}

/** The value, once it is above 0 and has stopped changing. */
async function steady(read) {
  for (let before = 0;; before = read(), await sleep(100)) if (before > 0 && read() === before) return before;
}

const BODIES = { "toResponse()": (view) => view.toResponse(), "new Response(view)": (view) => new Response(view) };

describe(needs(FETCH_SERVER, "views over HTTP"), () => {
  for (const [name, respond] of Object.entries(BODIES)) {
    it(`${name} reaches a slow client intact while its blocks are reused`, async () => {
      using pool = BufferPool.create({ sizes: [BLOCK_SIZE], maxBuffers: BLOCK_COUNT });
      await using server = serve(() => {
        using view = viewOf(pool, BODY);
        return respond(view);
      });
      using client = await request(server);
      const held = await steady(() => pool.stats().inUse);
      assert.ok(
        held > BLOCK_COUNT / 4 && held < BLOCK_COUNT,
        `${held} blocks are held for a client that does not read`,
      );
      scribble(pool);
      assertBytes(await readSlowly(client, () => scribble(pool)), BODY);
      assert.equal(pool.stats().inUse, 0);
    });

    it(`${name} gives every block back if the client leaves, early or late, or wants no body`, async () => {
      using pool = BufferPool.create({ sizes: [BLOCK_SIZE] });
      let gate, arrived, answered;
      await using server = serve(async () => {
        arrived = true;
        await gate;
        answered = true;
        return respond(viewOf(pool, BODY));
      });
      for (const [method, early] of [["GET", false], ["GET", true], ["HEAD", false]]) {
        const left = Promise.withResolvers();
        [gate, arrived, answered] = [early ? left.promise : null, false, false];
        const client = await request(server, method);
        await until(() => arrived, "the request has arrived");
        client.destroy();
        await sleep(20).then(left.resolve);
        await until(() => answered && pool.stats().inUse === 0, `the blocks of a ${method} are back`);
      }
    });
  }

  it("a channel's readable holds its sender to a slow client's pace", async () => {
    using pool = BufferPool.create({ sizes: [BLOCK_SIZE], maxBuffers: 8 });
    using channel = Channel.open(pool.segment, "body", { capacity: 2 });
    await using server = serve(() => new Response(channel.readable));
    using client = await request(server);
    let sent = 0;
    const sending = (async () => {
      for (; sent < BODY.length; sent += 2 * BLOCK_SIZE) {
        await channel.send(viewOf(pool, BODY.subarray(sent, sent + 2 * BLOCK_SIZE)));
      }
      channel.end();
    })();
    assert.ok(await steady(() => sent) < BODY.length * 3 / 4);
    assertBytes(await readSlowly(client, () => scribble(pool)), BODY);
    await sending;
    assertSound(pool.segment);
  });

  it("a request's body goes into a pool, and a broken one leaves nothing there", async () => {
    using pool = BufferPool.create({ sizes: [BLOCK_SIZE] });
    const failures = [];
    await using server = serve((request) =>
      BytesView.fromStream(request.body, pool).then(
        (view) => view.toResponse(),
        (error) => new Response(String(failures.push(error))),
      )
    );
    const body = BODY.subarray(0, MiB + 1);
    assertBytes(await (await fetch(server.url, { method: "POST", body })).bytes(), body);
    assert.equal(pool.stats().inUse, 0);

    const client = await request(server, "POST", `Content-Length: ${MiB}\r\n`);
    client.write(body.subarray(0, 200 * KiB));
    await until(() => pool.stats().inUse > 1, "part of the body has arrived");
    client.destroy();
    await until(() => failures.length === 1, "the server has noticed");
    assert.equal(pool.stats().inUse, 0);
  });
});
