// Accounts in two stores, for processes to move money between while they are killed.

import * as today from "../../mod.ts";

export const ACCOUNT_COUNT = 50;
export const BALANCE = 1000;
export const TOTAL = 2 * ACCOUNT_COUNT * BALANCE;

const bankLayout = (t) =>
  t.struct({
    /** An account's history is there to allocate and free. */
    accounts: t.map(t.u32, t.struct({ balance: t.i32, history: t.vec(t.text) })),
    /** What has come from the other bank, less what has gone there. */
    received: t.i32,
    /** By teller, how many transactions it has committed here. */
    counts: t.map(t.u32, t.u32),
  });

/** The last argument is the module of some release. */
export function openBank(folder, index, options = {}, { Store, t } = today) {
  function init(root) {
    for (let id = 0; id < ACCOUNT_COUNT; id++) root.accounts.set(id, { balance: BALANCE, history: [] });
  }
  return Store.open(`${folder}/bank-${index}`, bankLayout(t), { init, ...options });
}

export const sumOf = (root) => root.accounts.values().reduce((sum, { balance }) => sum + balance, 0);

/** Holds in every committed state of one bank. */
export const isBalanced = (root) => sumOf(root) - root.received === TOTAL / 2;
