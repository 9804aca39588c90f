import { Channel, Segment } from "../../mod.ts";
import { assert, describe, freshName, it, shmError } from "../support/harness.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { itWith, smallShm } from "../survival/support.ts";
import { peer } from "./support.ts";

const RESET = { ifAbandoned: "reset" };

async function abandon(name, options) {
  const killed = peer(THIS_RUNTIME, "abandon", { name, options });
  await killed.next();
  await killed.exited;
}

/** Whether it was created, and how many messages it has. */
function look(name, options) {
  using segment = Segment.open(name, options);
  return [segment.created, Channel.open(segment, "channel").length];
}

describe("ifAbandoned", () => {
  const cases = [
    [{}, [false, 1]],
    [{ ifAbandoned: "recover" }, [false, 1]],
    [{ ...RESET, size: 1 << 20 }, [true, 0]],
    [{ ...RESET, createNew: true }, [true, 0]],
  ];
  for (const [options, expected] of cases) {
    it(`with ${JSON.stringify(options)} finds ${expected[1]} of a killed process's messages`, async () => {
      using fresh = freshName();
      await abandon(fresh.name);
      assert.deepEqual(look(fresh.name, options), expected);
    });
  }

  it("resets nothing that is in use, or kept", async () => {
    using fresh = freshName();
    using living = Segment.open(fresh.name);
    await abandon(living.name);
    assert.deepEqual(look(living.name, RESET), [false, 1]);
    assert.throws(() => look(living.name, { ...RESET, createNew: true }), shmError("ALREADY_EXISTS"));
    using kept = freshName();
    await abandon(kept.name, { keep: true });
    assert.deepEqual(look(kept.name, RESET), [false, 1]);
  });

  it("refuses another value, and with create: false finds no segment", async () => {
    using fresh = freshName();
    await abandon(fresh.name);
    assert.throws(() => look(fresh.name, { ifAbandoned: true }), /ifAbandoned must be "recover" or "reset"/);
    assert.throws(() => look(fresh.name, { ...RESET, create: false }), shmError("NOT_FOUND"));
  });
});

describe("Segment.temp", () => {
  itWith(smallShm(), "removes abandoned temporary segments, and no others", async (options) => {
    await using sweeper = peer(THIS_RUNTIME, "sweep", {}, { ...options, flags: ["--allow-all"] });
    const { found, expected } = await sweeper.result();
    assert.deepEqual(found, expected);
  });
});
