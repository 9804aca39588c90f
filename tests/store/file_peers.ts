// The other processes of the tests of failing disks, full disks and compaction.

import { appendFileSync, closeSync, existsSync, openSync, readFileSync, statSync, writeSync } from "node:fs";
import { Store, t } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";
import { codeOf, Counter, Files, Note } from "./support.ts";

const write = (store, count, durable) =>
  codeOf(() => store.transaction((root, tx) => tx.assign(root, { count, text: `${count}`.repeat(3000) }), { durable }));

function fillShm() {
  for (const size of [2 ** 16, 4096]) {
    while (codeOf(() => appendFileSync("/dev/shm/ballast", new Uint8Array(size))) === null);
  }
}

await play({
  /** Its second msync is to fail. The kernel then drops a page of the log, and reads back what the disk had. */
  async loseAPage({ path, then }) {
    const store = Store.open(path, Note);
    const other = Store.open(`${path}.other`, Note);
    write(store, 1, true);
    const disk = readFileSync(path);
    for (let count = 2; count <= 9; count++) write(store, count, false);
    const failed = write(store, 10, true);
    const page = Number(disk.readBigUInt64LE(512 + 16)) + 8192;
    const file = openSync(path, "r+");
    writeSync(file, disk, page, 4096, page);
    closeSync(file);
    report(failed);
    await go();
    const actions = {
      commit: () => store.transaction((root) => root.count = 11),
      atomic: () => Store.atomic([store, other], (roots) => roots.forEach((root) => root.count = 11)),
      flush: () => store.flush(),
      compact: () => store.compact(),
      close: () => store.close(),
    };
    report(codeOf(actions[then]));
    await go();
  },

  close({ path }) {
    const store = Store.open(path, Note);
    write(store, 1, false);
    return [codeOf(() => store.close()), codeOf(() => store.close()), codeOf(() => store.stats())];
  },

  backUp({ path }) {
    using store = Store.open(path, Counter, { readOnly: true });
    return codeOf(() => store.backup(`${path}.backup`));
  },

  async create({ path }) {
    report(process.pid);
    await go();
    using store = Store.open(path, Counter);
    store.transaction((root) => root.count++);
    return store.created;
  },

  compact({ path }) {
    const store = Store.open(path, Files);
    return codeOf(() => store.compact());
  },

  /** Joins the second store once the other process has its write lock. */
  join({ paths }) {
    const [outer, inner] = paths.map((path) => Store.open(path, Counter));
    return codeOf(() =>
      outer.transaction((root) => {
        root.count++;
        appendFileSync(`${outer.path}.held`, "");
        for (const deadline = performance.now() + 30_000; !existsSync(`${inner.path}.held`);) {
          if (performance.now() > deadline) throw new Error("the other process never came");
        }
        inner.join((root) => root.count++);
      })
    );
  },

  /** On a disk of 8 MiB, which something else fills whenever it can. */
  deleteOnFullDisk({ durable, reopen, fillFirst }) {
    const path = "/dev/shm/full.store";
    const Entries = t.map(t.u32, t.text);
    let store = Store.open(path, Entries, { durable });
    const add = (key) => (map) => map.set(key, "x".repeat(60));
    store.transaction((map) => Array.from({ length: 15_000 }, (_, key) => add(key)(map)));
    let refusal;
    function press() {
      fillShm();
      refusal = codeOf(() => store.transaction((map) => map.set(0, "x".repeat(4_000_000))));
      fillShm();
    }
    function cycle() {
      if (fillFirst) press();
      if (reopen) {
        store.close();
        fillShm();
        store = Store.open(path, Entries, { durable });
      }
      press();
    }
    cycle();
    // Far more than the log has room for, one at a time and then a hundred at a time.
    for (let key = 0; key < 2000; key += 2) store.transaction((map) => map.delete(key));
    cycle();
    for (let first = 2000; first < 8000; first += 200) {
      store.transaction((map) => Array.from({ length: 100 }, (_, index) => map.delete(first + 2 * index)));
      fillShm();
    }
    const left = store.read((map) => map.size);
    cycle();
    store.transaction((map) => map.clear());
    store.compact();
    return { refusal, left, problems: store.verify(), isSmall: statSync(path).size < 100_000 };
  },
});
