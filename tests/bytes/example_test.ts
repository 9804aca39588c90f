import { Buffer } from "node:buffer";
import { spawnSync } from "node:child_process";
import { crc32, deflateSync } from "node:zlib";
import { pngChunks } from "../../examples/png_chunks/chunks.ts";
import { TestProvider } from "../../mod.ts";
import { assert, describe, it } from "../support/harness.ts";
import { commandFor, THIS_RUNTIME } from "../support/processes.ts";
import { ownErrors } from "../support/system.ts";
import { assertBytes, pattern } from "./support.ts";

const word = (value) => Buffer.from(value.toString(16).padStart(8, "0"), "hex");

/** A grey picture of noise, as a list of chunks and as a file. */
function picture(side) {
  const rows = pattern(side * (side + 1)).map((byte, index) => index % (side + 1) === 0 ? 0 : byte);
  const chunks = [
    ["IHDR", Buffer.concat([word(side), word(side), Buffer.of(8, 0, 0, 0, 0)])],
    ["tEXt", Buffer.from("Title\0café \x1b[2J\x9b", "latin1")],
    ["IDAT", deflateSync(rows, { level: 0 })],
    ["IEND", Buffer.alloc(0)],
  ];
  const framed = chunks.flatMap(([type, data]) => {
    const covered = Buffer.concat([Buffer.from(type), data]);
    return [word(data.length), covered, word(crc32(covered))];
  });
  return { chunks, file: Buffer.concat([Buffer.from("89504e470d0a1a0a", "hex"), ...framed]) };
}

function list(input) {
  const [command, ...rest] = commandFor(THIS_RUNTIME, new URL("../../examples/png_chunks/main.ts", import.meta.url));
  return spawnSync(command, rest, { input, encoding: "utf8", env: { ...process.env, NO_COLOR: "1" }, timeout: 60_000 });
}

describe("the PNG example", () => {
  it("lists a file's chunks", () => {
    const { chunks, file } = picture(600);
    const { status, stdout, stderr } = list(file);
    assert.equal(status, 0, stderr);
    const lines = ["IHDR 13 600 x 600, 8 bits", "tEXt 16 Title: café ?[2J?", `IDAT ${chunks[2][1].length}`, "IEND 0"];
    assert.deepEqual(stdout.replace(/ +/g, " ").trimEnd().split("\n"), lines);
  });

  it("says what is wrong with a file", () => {
    const { status, stderr } = list(Buffer.from("GIF89a, and more"));
    assert.deepEqual([status, ownErrors(stderr)], [1, "Cannot list the file's chunks: it is not a PNG file\n"]);
  });

  it("finds the same chunks however the bytes are split, and gives every block back", async () => {
    const { chunks, file } = picture(8);
    for (const [blockSize, step] of [[1, 1], [1, 50], [3, 7], [64, 5], [1000, 1000]]) {
      const provider = new TestProvider({ blockSize });
      const pieces = Array.from({ length: Math.ceil(file.length / step) }, (_, index) => index * step);
      const stream = ReadableStream.from(pieces.map((start) => file.subarray(start, start + step)));
      const expected = [...chunks];
      for await (const { type, data } of pngChunks(stream, provider)) {
        assert.equal(type, expected[0][0]);
        assertBytes(data.toBytes(), expected.shift()[1]);
      }
      assert.deepEqual([expected.length, provider.inUse], [0, 0]);
    }
  });

  it("refuses a file that is cut or changed anywhere, and gives every block back", async () => {
    const { file } = picture(2);
    const provider = new TestProvider({ blockSize: 5 });
    for (let at = 0; at < file.length; at++) {
      for (const bad of [file.subarray(0, at), file.map((byte, index) => index === at ? ~byte : byte)]) {
        await assert.rejects(Array.fromAsync(pngChunks(ReadableStream.from([bad]), provider)), /early|not|CRC|limit/);
        assert.equal(provider.inUse, 0);
      }
    }
  });
});
