// The other processes of the store's tests.

import { appendFileSync, openSync, rmSync, statSync, writeFileSync, writeSync } from "node:fs";
import { Store, t } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";
import { importReleased } from "../support/released.ts";
import { statusField } from "../support/system.ts";
import { ACCOUNT_COUNT, isBalanced, openBank } from "./bank.ts";
import { codeOf, Counter } from "./support.ts";

const MiB = 2 ** 20;
const roll = (count) => Math.floor(Math.random() * count);
const Numbers = t.vec(t.u32);

function book(root, id, amount) {
  const account = root.accounts.get(roll(ACCOUNT_COUNT));
  account.balance += amount;
  account.history.push(`${id} `.repeat(roll(20) === 0 ? roll(20_000) : 3));
  if (account.history.length > 6) account.history.splitOff(roll(3));
}

const count = (root, id) => root.counts.set(id, (root.counts.get(id) ?? 0) + 1);

const privateBytes = () => statusField("RssAnon") * 1024;

await play({
  async teller({ folder, id, across, durable, role }) {
    const release = role === "released" ? await importReleased() : { Store, t };
    const banks = [0, 1].map((index) => openBank(folder, index, { durable }, release));
    const note = openSync(`${folder}/teller-${id}`, "r+");
    const counts = new Uint32Array(2);
    for (let step = 0;; step++) {
      const [from, amount] = [roll(2), roll(100)];
      if (across && roll(3) > 0) {
        release.Store.atomic([banks[from], banks[1 - from]], (roots) =>
          roots.forEach((root, index) => {
            book(root, id, index === 0 ? -amount : amount);
            root.received += index === 0 ? -amount : amount;
            count(root, id);
          }));
        counts[1 - from]++;
      } else banks[from].transaction((root) => void [book(root, id, -amount), book(root, id, amount), count(root, id)]);
      counts[from]++;
      writeSync(note, new Uint8Array(counts.buffer), 0, 8, 0);
      if (roll(8) === 0 && !banks[from].read(isBalanced)) throw new Error("a reader saw half a transaction");
      if (roll(40) === 0) {
        using onlooker = openBank(folder, from, { readOnly: true }, release);
        for (let look = 0; look < 5; look++) {
          if (!onlooker.read(isBalanced)) throw new Error("an onlooker saw half a transaction");
        }
      }
      if (roll(100) === 0) {
        banks[from].close();
        banks[from] = openBank(folder, from, { durable }, release);
      }
      if (role === "compacting" && roll(4) === 0) banks[from].compact();
      if (step === 20) report("busy");
    }
  },

  async race({ path, increments }) {
    report("ready");
    await go();
    using store = Store.open(path, Counter, { durable: false, init: () => appendFileSync(`${path}.inits`, "x") });
    for (let step = 0; step < increments; step++) {
      if (step % 100 === 0) await store.transactionAsync((root) => root.count++);
      else store.transaction((root) => root.count++);
    }
    return store.created;
  },

  async atomics({ paths, count }) {
    const stores = paths.map((path) => Store.open(path, Counter));
    report("ready");
    await go();
    for (let step = 0; step < count; step++) Store.atomic(stores, (roots) => roots.forEach((root) => root.count++));
  },

  /** Stops itself in the middle of a transaction or a read. */
  hold({ path, how, readOnly }) {
    using store = Store.open(path, Numbers, { readOnly });
    return store[how]((vec) => {
      if (how === "transaction") vec.push(99);
      report("holding");
      process.kill(process.pid, "SIGSTOP");
      return [...new Set(vec)];
    });
  },

  /** Takes the write lock again as soon as it has let go, until the count is 0. */
  hog({ path }) {
    using store = Store.open(path, Counter, { durable: false });
    store.transaction((root) => root.count = 1);
    report("hogging");
    const slowly = (root) => {
      for (const end = performance.now() + 0.3; performance.now() < end;);
      return root.count > 0 && root.count++;
    };
    while (store.transaction(slowly));
  },

  nest({ paths }) {
    const [outer, inner] = paths.map((path) => Store.open(path, Counter));
    return codeOf(() =>
      outer.transaction((root) => {
        root.count++;
        report("holding");
        process.kill(process.pid, "SIGSTOP");
        inner.transaction((root) => root.count++);
      })
    );
  },

  async worker({ path, activity }) {
    const worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
    worker.postMessage({ path, activity });
    await go();
    worker.terminate();
    report("terminated");
    await go();
  },

  readOnly({ path }) {
    const refusal = codeOf(() => Store.open(path, Counter));
    using store = Store.open(path, Counter, { readOnly: true });
    return { refusal, count: store.read((root) => root.count), problems: store.verify() };
  },

  /** On a disk of 8 MiB. */
  fillDisk({ durable }) {
    const Blobs = t.vec(t.blob);
    const path = "/dev/shm/full.store";
    let store = Store.open(path, Blobs, { durable });
    store.transaction((blobs) => blobs.push(new Uint8Array(1000).fill(1)));
    const tooLarge = codeOf(() => store.transaction((blobs) => blobs.push(new Uint8Array(20 * MiB).fill(1))));
    codeOf(() => writeFileSync("/dev/shm/ballast", new Uint8Array(9 * MiB)));
    let committed = 1;
    const full = codeOf(() => {
      for (; committed < 10_000; committed++) store.transaction((blobs) => blobs.push(new Uint8Array(1000).fill(1)));
    });
    const elsewhere = [codeOf(() => store.backup("/dev/shm/backup")), codeOf(() => Store.open("/dev/shm/new", Blobs))];
    store.close();
    store = Store.open(path, Blobs, { durable });
    const lost = committed - store.read((blobs) => blobs.length);
    rmSync("/dev/shm/ballast");
    store.transaction((blobs) => blobs.push(new Uint8Array(MiB).fill(1)));
    return { tooLarge, full, elsewhere, lost, problems: store.verify() };
  },

  /** Commits and rolls back all over a store, while a second handle only follows. */
  churn({ path, megabytes }) {
    const Chunks = t.vec(t.box(t.array(t.u32, MiB / 4)));
    const [store, follower] = [0, 1].map(() => Store.open(path, Chunks, { durable: false }));
    const chunk = new Uint32Array(MiB / 4);
    for (let count = 0; count < megabytes; count++) store.transaction((chunks) => chunks.push(chunk));
    const before = privateBytes();
    let most = 0;
    for (const commits of [true, false]) {
      for (let index = 0; index < megabytes; index++) {
        codeOf(() =>
          store.transaction((chunks) => {
            const values = chunks[index];
            for (let at = 0; at < values.length; at += 1024) values.fill(commits ? 1 : 2, at, at + 1);
            if (!commits) throw new Error("rolled back");
          })
        );
        follower.read((chunks) => chunks.length);
        most = Math.max(most, privateBytes() - before);
      }
    }
    return { privateMegabytes: most / MiB, fileMegabytes: statSync(path).size / MiB };
  },
});
