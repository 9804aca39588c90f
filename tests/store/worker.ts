// Keeps a store open, holds its write lock or waits for it, until it is terminated.

import { writeSync } from "node:fs";
import { Store } from "../../mod.ts";
import { Counter } from "./support.ts";

self.onmessage = ({ data: { path, activity } }) => {
  const store = Store.open(path, Counter);
  if (activity !== "writing") writeSync(1, '"ready"\n');
  if (activity === "idle") return;
  store.transaction((root) => {
    root.count = 99;
    writeSync(1, '"ready"\n');
    while (root.count === 99) performance.now();
  });
};
