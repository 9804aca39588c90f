import { t } from "../../mod.ts";
import { assert, describe, it } from "../support/harness.ts";
import { assertStoreSound, contents, Counter, freshFolder, IN_MEMORY, warningsOf } from "./support.ts";

/** Returns the contents after a step, and its warnings. `checked` must refuse exactly the steps that warn. */
function migrate(Old, data, New, run) {
  using folder = freshFolder(IN_MEMORY);
  const options = { version: 2, migrate: { 1: { layout: Old, run } } };
  const [before] = ["lenient", "checked"].map((name) => contents(folder.open(Old, { init: () => data }, name)));
  let store;
  const warnings = warningsOf(() => store = folder.open(New, options, "lenient"));
  assertStoreSound(store);
  const openChecked = () => folder.open(New, { ...options, checked: true }, "checked");
  if (warnings.length === 0) assert.deepEqual(contents(openChecked()), contents(store));
  else {
    assert.throws(
      openChecked,
      (error) => error instanceof TypeError && error.message.endsWith(warnings[0].split('", ')[1]),
    );
    assert.deepEqual(contents(folder.open(Old, {}, "checked")), before);
  }
  return {
    result: contents(store),
    named: warnings.flatMap((text) => text.match(/(?<=the field ")[^"]*|the root\b(?!'| from)|returned/g)),
  };
}

const Settings = t.struct({ volume: t.u8, theme: t.text });
const fields = {
  name: t.text,
  tags: t.vec(t.text),
  settings: t.box(Settings),
  scores: t.map(t.text, t.u8),
  unused: t.u32,
};
const [V1, V2] = [t.struct(fields), t.struct({ ...fields, email: t.text })];
const data = {
  name: "Ada",
  tags: ["a"],
  settings: { volume: 3, theme: "dark" },
  scores: new Map([["x", 1]]),
  unused: 0,
};

describe("a migration", () => {
  it("keeps the data in each of the ways that it is ordinarily written", () => {
    const runs = [
      undefined,
      (old, root) => Object.assign(root, old),
      (old, root, tx) => tx.assign(root, old),
      (old, root, tx) => tx.assign(root, { ...old, email: "" }),
      (old) => ({ ...old, email: "" }),
      (old) => old,
      (old, _, tx) => tx.copy(old),
      (old, root) => {
        for (const key in old) root[key] = old[key];
      },
    ];
    for (const run of runs) {
      assert.deepEqual(migrate(V1, data, V2, run), { result: { ...data, email: "" }, named: [] }, `${run}`);
    }
  });

  it("ignores what a step returns if it wrote", () => {
    const run = (old, root) => (Object.assign(root, old), { name: "accident" });
    assert.equal(migrate(V1, data, V2, run).result.name, "Ada");
  });

  it("names the fields that held data and were left untouched", () => {
    const cases = [
      [() => {}, ["name", "tags", "settings.volume", "settings.theme", "scores"]],
      [({ name, settings, scores }) => ({ name, settings, scores }), ["tags"]],
      [(old, root) => {
        root.name = "";
        root.tags.clear();
        root.scores = old.scores;
        root.settings.volume = old.settings.volume + root.settings.theme.length;
      }, ["settings.theme"]],
    ];
    for (const [run, named] of cases) assert.deepEqual(migrate(V1, data, V2, run).named, named);
    assert.deepEqual(migrate(t.vec(t.u8), [1], t.vec(t.u16), () => {}).named, ["the root"]);
    const Maybe = t.struct({ count: t.optional(t.u8), brief: t.transient(t.u8) });
    assert.deepEqual(migrate(Maybe, { count: 0, brief: 1 }, Maybe, () => {}).named, ["count"]);
  });

  it("names a field that an assigned struct drops, if it held data", () => {
    for (const age of [t.u8, t.optional(t.u8)]) {
      const [Old, New] = [{ id: t.u8, age, spare: t.u8 }, { id: t.u8 }].map((user) =>
        t.struct({ users: t.vec(t.struct(user)) })
      );
      const users = [1, 2].map((id) => ({ id, age: 36, spare: 0 }));
      const result = { users: [{ id: 1 }, { id: 2 }] };
      const runs = [
        undefined,
        (old, root) => root.users = old.users,
        (old) => ({ users: old.users.map((user) => ({ ...user })) }),
      ];
      for (const run of runs) assert.deepEqual(migrate(Old, { users }, New, run), { result, named: ["age"] });
      const deliberate = (old) => ({ users: old.users.map(({ id }) => ({ id })) });
      assert.deepEqual(migrate(Old, { users }, New, deliberate), { result, named: [] });
    }
  });

  it("adds fields at any depth, and keeps what is shared", () => {
    const layoutWith = (more) => {
      const [Point, User] = [t.struct({ x: t.u8, ...more.point }), t.struct({ name: t.text, ...more.user })];
      return t.struct({
        best: t.weak(User),
        users: t.map(t.u8, t.rc(User)),
        line: t.array(Point, 1),
        at: t.optional(Point),
      });
    };
    const [Old, New] = [{}, { point: { y: t.array(t.u8, 2) }, user: { tags: t.vec(t.u8), box: t.box(Counter) } }].map(
      layoutWith,
    );
    const ada = { value: { name: "Ada" } };
    for (const run of [undefined, (old) => ({ ...old })]) {
      const { result, named } = migrate(
        Old,
        { best: ada, users: [[1, ada]], line: [{ x: 1 }], at: { x: 2 } },
        New,
        run,
      );
      assert.deepEqual([result.best, result.line, result.at, named], [
        { value: { name: "Ada", tags: [], box: { count: 0 } } },
        [{ x: 1, y: [0, 0] }],
        { x: 2, y: [0, 0] },
        [],
      ]);
      assert.equal(result.best, result.users.get(1));
    }
  });

  it("with no run carries a root that is no struct", () => {
    assert.deepEqual(migrate(t.u8, 5, t.optional(t.u32)).result, { value: 5 });
    assert.deepEqual(migrate(t.optional(Counter), { count: 5 }, Counter).result, { count: 5 });
    assert.deepEqual(migrate(Counter, { count: 5 }, t.optional(Counter)).result, { value: { count: 5 } });
    assert.deepEqual(migrate(t.rc(t.u8), { value: 5 }, t.rc(t.u16)).result, { value: 5 });
    assert.deepEqual(migrate(t.array(t.u8, 2), [1, 2], t.vec(t.f64)).result, [1, 2]);
  });

  it("fails if a value does not fit, or if a field may have been renamed", () => {
    const wrap = (fields) => t.struct({ user: t.struct({ id: t.u8, ...fields }) });
    const [Old, user] = [wrap({ age: t.u16 }), { id: 1, age: 300 }];
    assert.throws(() => migrate(Old, { user }, wrap({ age: t.u8 })), /age must be an integer from 0 to 255/);
    assert.throws(() => migrate(Old, { user }, wrap({ years: t.u16 }), (old) => old), /must have the field "years"/);
    assert.throws(() => migrate(Old, { user }, Counter), /nothing in common/);
    assert.throws(() => migrate(Old, { user }, t.struct({ user: Counter })), /must have the field "count"/);
  });
});

describe("what init returns", () => {
  function created(layout, init, options) {
    using folder = freshFolder(IN_MEMORY);
    return contents(folder.open(layout, { init, ...options }));
  }

  it("is the root's value, or some of its fields", () => {
    assert.deepEqual(created(V1, () => data), data);
    assert.deepEqual(created(Settings, () => ({ volume: 2 })), { volume: 2, theme: "" });
    assert.deepEqual(created(t.map(t.u8, t.u8), () => [[1, 2]]), new Map([[1, 2]]));
    for (const value of ["text", { value: "text" }]) assert.deepEqual(created(t.text, () => value), { value: "text" });
    assert.throws(() => created(Settings, () => ({ volume: -1 })), RangeError);
  });

  it("is ignored if it wrote, or if it is an accident", () => {
    assert.deepEqual(created(t.vec(t.u8), (list) => (list.push(1), [2]), { checked: true }), [1]);
    for (const init of [() => 5, () => null, (root) => root, (_, { raw }) => ({ count: raw.alloc(1) })]) {
      assert.deepEqual(created(Counter, init, { checked: true }), { count: 0 });
    }
  });

  it("is warned of if it is an object of another kind, and is then an error with checked", () => {
    for (const [layout, value] of [[Counter, { cuont: 1 }], [t.map(t.text, t.u8), { a: 1 }], [t.u64, 5]]) {
      assert.match(warningsOf(() => created(layout, () => value)).join(), /init wrote nothing and returned/);
      assert.throws(() => created(layout, () => value, { checked: true }), /^TypeError: .*init wrote nothing/);
    }
  });
});
