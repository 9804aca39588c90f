// Reads a store without being given its layout, for the command line. Nothing is written.

import { quote } from "../../errors.ts";
import { load, native } from "../../ffi/native.ts";
import { STORE_SIZE_MAX, StoreDescription, StoreOpening, StoreStatus } from "../../ffi/symbols.ts";
import { failure } from "../file/errors.ts";
import { hasRoot, readSchema, readStats, schemaStamp, type StoreStats } from "../file/header.ts";
import { encodePath } from "../file/path.ts";
import { Connection } from "../transactions/connection.ts";
import { standaloneTypeFor } from "../types/type_for_layout.ts";
import { storedNode } from "./parse_schema.ts";
import { verify } from "./verify.ts";

export interface StoreReport extends StoreStats {
  path: string;
  /** The user's number for the root layout. */
  version: number;
  layout: { path: string; type: string }[];
}

function readWithoutLayout<T>(path: string, read: (connection: Connection) => T): T {
  const bytes = encodePath(path);
  load();
  const description = new Float64Array(StoreDescription.END);
  const id = native.shm_store_open(
    bytes,
    bytes.length,
    StoreOpening.read_only,
    -1,
    STORE_SIZE_MAX,
    Infinity,
    description,
  );
  if (id < 0) throw failure(id, `open store ${quote(path)}`);
  const connection = new Connection(id, description, true, true);
  try {
    return connection.read(() => {
      if (!hasRoot(connection.memory)) throw failure(StoreStatus.NotFound, `open store ${quote(path)}`);
      return read(connection);
    }, true);
  } finally {
    connection.close();
  }
}

export function describeStore(path: string): StoreReport {
  return readWithoutLayout(path, ({ memory, path }) => {
    const { version, text } = readSchema(memory);
    const layout = text.split("\n").map((line) => line.split("\t")).map(([path, type = ""]) => ({ path, type }));
    return { path, version, ...readStats(memory), layout };
  });
}

/** As `Store.verify`, by the layout that the file itself names. */
export function findStoreProblems(path: string): string[] {
  return readWithoutLayout(path, (connection) => {
    connection.root = standaloneTypeFor(storedNode(readSchema(connection.memory).text, connection.action("verify")));
    connection.schema = schemaStamp(connection.memory);
    return verify(connection);
  });
}
