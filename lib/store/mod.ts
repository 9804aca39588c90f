export type { Migration, StoreOptions } from "./opening/open.ts";
export {
  type AtomicCallback,
  type CommitOptions,
  Store,
  type Stores,
  type StoreStats,
  type TransactionCallback,
} from "./store.ts";
export type { RawHeap, RawReader, Snapshot, Transaction } from "./transactions/transaction.ts";
export type {
  Assignable,
  Copied,
  Rc,
  ReadonlyStoreMap,
  ReadonlyVec,
  ReadonlyView,
  Settled,
  StoreMap,
  StoreRoot,
  StoreScalar,
  Vec,
} from "./view_types.ts";
