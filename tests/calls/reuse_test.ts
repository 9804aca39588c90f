import { Segment, Service } from "../../mod.ts";
import { assert, assertSound, describe, it } from "../support/harness.ts";

describe("a call in the memory of an earlier one", () => {
  it("has its own method, input, attempt and answer, whatever their sizes", async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s");
    const longName = "m".repeat(200);
    const handler = ({ text, length, block }, { attempt }) => [text, "r".repeat(length), block?.text(), attempt];
    service.serve({ m: handler, [longName]: handler });
    const lengths = [0, 150, 170, 300, 990, 1100];
    for (const [index, textLength] of [...lengths, ...lengths.toReversed()].entries()) {
      for (const [method, length, hasBlock] of [["m", 0, false], [longName, 300, false], ["m", 0, true]]) {
        await service.call("m", { text: "", length: 0 });
        const text = String(index % 10).repeat(textLength);
        const input = { text, length, block: hasBlock ? segment.allocFrom("block") : null };
        const expected = [text, "r".repeat(length), hasBlock ? "block" : undefined, 1];
        assert.deepEqual(await service.call(method, input, { attempts: 1 + index % 2 }), expected);
      }
    }
    assertSound(segment);
  });

  it("is not started once it is given up", async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s");
    const started = [];
    service.serve({ note: (id) => started.push(id) });
    await service.call("note", 1);
    const controller = new AbortController();
    const call = service.call("note", 2, { signal: controller.signal });
    controller.abort();
    await assert.rejects(call, { name: "AbortError" });
    await service.call("note", 3);
    assert.deepEqual(started, [1, 3]);
    assertSound(segment);
  });
});
