import { chmodSync, chownSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { Segment } from "../../mod.ts";
import { assert, assertSound, describe, freshName, shmError } from "../support/harness.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { anotherUser, itWith, NOBODY, starter } from "./support.ts";

const start = starter(new URL("./opening_peers.ts", import.meta.url));
const nobody = anotherUser();

async function run(role, input, options) {
  await using peer = start(THIS_RUNTIME, role, input, options);
  return await peer.result();
}

function withNote(options) {
  const segment = Segment.temp(options);
  using note = segment.allocFrom("hello");
  segment.publish("note", note);
  return segment;
}

describe("another user", () => {
  for (const mode of [undefined, 0o644, 0o660]) {
    const title = mode === undefined ? "the default mode" : `mode 0o${mode.toString(8)}`;
    itWith(nobody, `gets PERMISSION_DENIED from Segment.open() under ${title}`, async (options) => {
      using segment = withNote({ mode });
      const attempts = [{}, { owner: "any" }, { mode: 0o666 }];
      for (const { code, message } of await run("read", { name: segment.name, attempts }, options)) {
        assert.equal(code, "PERMISSION_DENIED");
        assert.match(message, /mode/);
      }
    });
  }

  itWith(nobody, "joins a segment whose mode lets them in, whatever the umask", async (options) => {
    using segment = withNote({ mode: 0o666 });
    assert.deepEqual(await run("read", { name: segment.name, attempts: [{}] }, options), ["hello"]);
    assertSound(segment, 1);
  });

  itWith(nobody, "can neither unlink nor list a private segment", async (options) => {
    using segment = withNote();
    const { unlinked, listed } = await run("unlinkAndList", { name: segment.name }, options);
    assert.deepEqual([unlinked.code, listed], ["PERMISSION_DENIED", false]);
    Segment.open(segment.name, { create: false }).close();
  });
});

describe("a file that another user planted", () => {
  itWith(nobody, "is refused by Segment.open(), unless owner or mode asks for it", async (options) => {
    using fresh = freshName();
    await run("plant", { name: fresh.name, mode: 0o666 }, options);
    assert.equal(statSync(fresh.path).uid, NOBODY);
    for (const refused of [{}, { create: false }, { mode: 0o600 }, { owner: NOBODY - 1 }, { mode: 0o666, owner: 1 }]) {
      assert.throws(() => Segment.open(fresh.name, refused), shmError("PERMISSION_DENIED", /owner: 65534/));
    }
    for (const accepted of [{ owner: NOBODY }, { owner: "any" }, { mode: 0o666 }]) {
      using segment = Segment.open(fresh.name, accepted);
      assert.equal(segment.lookup("note").text(), "planted");
    }
  });

  itWith(nobody, "is refused and left as it is, even if it is empty", () => {
    using fresh = freshName();
    writeFileSync(fresh.path, "");
    chmodSync(fresh.path, 0o666);
    chownSync(fresh.path, NOBODY, NOBODY);
    assert.throws(() => Segment.open(fresh.name), shmError("PERMISSION_DENIED"));
    assert.throws(() => Segment.open(fresh.name, { owner: "any" }), shmError("CORRUPT"));
    assert.equal(readFileSync(fresh.path).length, 0);
  });
});
