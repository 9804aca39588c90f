// `Store.backup`: the native library copies the live data of the last commit to a new file.

import { quote } from "../../errors.ts";
import { native } from "../../ffi/native.ts";
import type { Node } from "../../layout/node.ts";
import { failure } from "../file/errors.ts";
import { encodePath } from "../file/path.ts";
import type { Connection } from "../transactions/connection.ts";
import { currentPackerTable } from "./packer_table.ts";

export function backUp(connection: Connection, root: Node, path: string | URL): void {
  const encoded = encodePath(path);
  connection.checkIdle("back up");
  connection.read(() => {
    const { bytes, count } = currentPackerTable(connection, root, "back up");
    const status = native.shm_store_backup(connection.id, encoded, encoded.length, bytes, count);
    if (status < 0) throw failure(status, `${connection.action("back up")} to ${quote(String(path))}`);
  });
}
