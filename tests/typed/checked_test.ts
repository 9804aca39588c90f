import { MixedPool, Segment, SlotPool, StableArray, t } from "../../mod.ts";
import { assert, assertSound, describe, it } from "../support/harness.ts";

const Flat = t.struct({ id: t.u32, tags: t.array(t.u8, 2) });
const Raw = t.struct({ ...Flat.fields, bytes: t.bytes(2) });
const valueOf = (layout, id) => ({ id, tags: [id, id], ...(layout === Raw && { bytes: Uint8Array.of(id, id) }) });

/** Takes all that can be taken from a live view, and returns a function that asserts that none of it works any more. */
function watch(view) {
  const [{ tags, bytes }, counter] = [view, t.atomic(view, "id")];
  const uses = [() => view.id, () => view.id = 9, () => tags[0], () => tags.fill(9), () => counter.add(9)];
  assert.equal(tags[1], counter.load());
  return () => {
    for (const use of [...uses, () => t.read(view)]) assert.throws(use, TypeError);
    assert.equal(bytes?.length ?? 0, 0);
  };
}

for (const [name, layout] of Object.entries({ "plain fields": Flat, "a field of bytes": Raw })) {
  describe(`with checked, a view of ${name}`, () => {
    it("ends with its item, and leaves the next item in that memory alone", () => {
      using segment = Segment.temp({ checked: true });
      using slots = SlotPool.open(segment, "slots", layout, { capacity: 1, header: t.u32 });
      using mixed = MixedPool.open(segment, "mixed", { capacity: 1 });
      for (const insert of [(value) => slots.insert(value), (value) => mixed.insert(layout, value)]) {
        for (const ending of ["release", "take"]) {
          const item = insert(valueOf(layout, 1));
          const assertEnded = watch(item.value);
          item[ending]();
          using next = insert(valueOf(layout, 2));
          assertEnded();
          assert.deepEqual(t.read(next.value), valueOf(layout, 2));
        }
      }
      let assertEnded;
      slots.insertWith((view) => void (assertEnded = watch(view))).release();
      assertEnded();
      assertSound(segment);
    });

    it("ends with its own reference or guard, and not with another", () => {
      using segment = Segment.temp({ checked: true });
      using pool = SlotPool.open(segment, "slots", layout, { header: t.u32 });
      const token = pool.store(valueOf(layout, 1), 7);
      using kept = pool.retain(token);
      const view = kept.value;
      for (const hold of [() => kept.clone(), () => pool.read(token), () => pool.write(token)]) {
        const holder = hold();
        const assertEnded = watch(holder.value);
        holder.release();
        assertEnded();
      }
      using guard = pool.write(token);
      guard.value.id = 5;
      assert.deepEqual([view.id, pool.peek(token)], [5, 7]);
    });

    it("ends when its element is dropped, or its array is closed", () => {
      using segment = Segment.temp({ checked: true });
      using array = StableArray.open(segment, "array", layout);
      const elements = [0, 1, 2, 3, 4].map((id) => array.push(valueOf(layout, id)));
      const [first, third, fifth] = [0, 2, 4].map((index) => watch(elements[index].value));
      const view = elements[0].value;
      array.length = 4;
      fifth();
      array.length = 1;
      array.push(valueOf(layout, 6));
      array.push(valueOf(layout, 7));
      third();
      view.id = 8;
      assert.deepEqual([array.get(0).id, array.at(2).value.id], [8, 7]);

      using other = StableArray.open(segment, "array", layout);
      other.length = 1;
      assert.throws(() => elements[1].value, RangeError);
      array.close();
      first();
    });
  });
}
