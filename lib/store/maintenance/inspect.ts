// Looking at a store without its layout, for the command line. Nothing is written.

import { quote } from "../../errors.ts";
import { load, native } from "../../ffi/native.ts";
import { STORE_SIZE_MAX, StoreDescription, StoreOpening, StoreStatus } from "../../ffi/symbols.ts";
import { failure } from "../file/errors.ts";
import { hasRoot, readSchema, readStats, schemaStamp, type StoreStats } from "../file/header.ts";
import { encodePath } from "../file/path.ts";
import { Handle } from "../transactions/connection.ts";
import { placedShapeOf } from "../types/type_for_layout.ts";
import { storedNode } from "./parse_schema.ts";
import { audit } from "./verify.ts";

export interface StoreReport extends StoreStats {
  path: string;
  /** The user's number for the root layout. */
  version: number;
  layout: { path: string; type: string }[];
}

function look<T>(path: string, read: (handle: Handle) => T): T {
  const bytes = encodePath(path);
  load();
  const description = new Float64Array(StoreDescription.END);
  const id = native.shm_store_open(bytes, bytes.length, StoreOpening.read_only, -1, STORE_SIZE_MAX, description);
  if (id < 0) throw failure(id, `open store ${quote(path)}`);
  const handle = new Handle(id, description, true, true);
  try {
    return handle.read(() => {
      if (!hasRoot(handle.memory)) throw failure(StoreStatus.NotFound, `open store ${quote(path)}`);
      return read(handle);
    }, true);
  } finally {
    handle.close();
  }
}

export function describeStore(path: string): StoreReport {
  return look(path, ({ memory, path }) => {
    const { version, text } = readSchema(memory);
    const layout = text.split("\n").map((line) => line.split("\t")).map(([path, type = ""]) => ({ path, type }));
    return { path, version, ...readStats(memory), layout };
  });
}

/** As `Store.verify`, by the layout that the file itself names. */
export function findStoreProblems(path: string): string[] {
  return look(path, (handle) => {
    handle.root = placedShapeOf(storedNode(readSchema(handle.memory).text, handle.action("verify")));
    handle.schema = schemaStamp(handle.memory);
    return audit(handle);
  });
}
