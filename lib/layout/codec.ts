// Reading and writing whole values of a fixed layout.

import { wrongType } from "../arguments.ts";
import { escapeUnprintable } from "../errors.ts";
import { isCompound, memoized, type Node } from "./node.ts";
import { misfit, type Receiver, SCALARS } from "./scalars.ts";
import { fieldStep } from "./schema.ts";
import { literal, Source } from "./source.ts";
import { bytesAt, bytesMisfit, readString, stringMisfit, writeBytes, writeString } from "./strings_and_bytes.ts";

export interface Codec {
  read(data: DataView, offset: number): unknown;
  /** False if the value does not fit, and then a part of it may have been written. */
  encode(data: DataView, offset: number, value: unknown): boolean;
  /** Writes all of the value, or throws and writes nothing. `name` is for the message. */
  write(data: DataView, offset: number, value: unknown, name: string): void;
}

/** Whether `encode` reads and checks all of a value before it writes any. */
export function isFlat(node: Node): boolean {
  return node.fields?.every((field) => SCALARS[field.node.kind] !== undefined) ?? !isCompound(node);
}

export const codecOf: (node: Node) => Codec = memoized((node) => {
  const source = new Source();
  const attempt = isFlat(node)
    ? "encode(data, offset, value)"
    : `${source.constant(staged)}(encode, ${node.size}, data, offset, value)`;
  return source.run(`
    function encode(data, offset, value) { ${encodeBody(source, node)} }
    return {
      read(data, offset) { ${readBody(source, node)} },
      encode,
      write(data, offset, value, name) {
        if (!${attempt}) throw ${source.constant(refusal)}(${source.constant(node)}, name, value);
      },
    };`);
});

/** An expression for the value at `offset` in `data`. */
export function readExpression(source: Source, node: Node, data: Receiver, offset: string): string {
  return SCALARS[node.kind]?.read(data, offset) ?? `${source.constant(codecOf(node).read)}(${data}, ${offset})`;
}

function readBody(source: Source, node: Node): string {
  switch (node.kind) {
    case "string":
      return `return ${source.constant(readString)}(data, offset, ${node.size});`;
    case "bytes":
      return `return ${source.constant(bytesAt)}(data, offset, ${node.size}).slice();`;
    case "array":
      return `const values = [];
        for (let at = offset; at < offset + ${node.size}; at += ${node.element!.size}) {
          values.push(${readExpression(source, node.element!, "data", "at")});
        }
        return values;`;
    case "struct": {
      const members = node.fields!.map((field) =>
        `${literal(field.name)}: ${readExpression(source, field.node, "data", `offset + ${field.offset}`)}`
      );
      return `return { ${members.join(", ")} };`;
    }
    default:
      return `return ${readExpression(source, node, "data", "offset")};`;
  }
}

/** Statements that encode each value at its offset. Scalars are all checked before any is written. */
function encodeAll(source: Source, parts: (readonly [Node, offset: string, value: string])[]): string {
  const checks = parts.map(([node, , value], index) => {
    const fits = SCALARS[node.kind]?.fits(`v${index}`) ?? "true";
    return `const v${index} = ${value}; if (!${fits}) return false;`;
  });
  const writes = parts.map(([node, offset], index) =>
    SCALARS[node.kind]?.write("data", offset, `v${index}`) ??
      `if (!${source.constant(codecOf(node).encode)}(data, ${offset}, v${index})) return false`
  );
  return `${checks.join("\n")}\n${writes.join(";\n")};`;
}

function encodeBody(source: Source, node: Node): string {
  const isObject = `typeof value === "object" && value !== null`;
  switch (node.kind) {
    case "string":
    case "bytes":
      return `return ${
        source.constant(node.kind === "string" ? writeString : writeBytes)
      }(data, offset, ${node.size}, value);`;
    case "array":
      return `if (!(${isObject} && value.length === ${node.length})) return false;
        for (let index = 0; index < ${node.length}; index++) {
          ${encodeAll(source, [[node.element!, `offset + index * ${node.element!.size}`, "value[index]"]])}
        }
        return true;`;
    case "struct": {
      const parts = node.fields!.map((field) =>
        [field.node, `offset + ${field.offset}`, `value[${literal(field.name)}]`] as const
      );
      return `if (!(${isObject})) return false; ${encodeAll(source, parts)} return true;`;
    }
    default:
      return `${encodeAll(source, [[node, "offset", "value"]])} return true;`;
  }
}

const STAGE_SIZE = 256;
/** The buffer for `staged`. It is null while in use, because a getter of the value may write another value. */
let stage: DataView | null = new DataView(new ArrayBuffer(STAGE_SIZE));

/**
 * Encodes the value into a separate buffer first. That way nothing changes if a later part does not fit, and the value
 * may be a view that overlaps its target.
 */
function staged(encode: Codec["encode"], size: number, data: DataView, offset: number, value: unknown): boolean {
  const small = size <= STAGE_SIZE;
  const copy = (small ? stage : null) ?? new DataView(new ArrayBuffer(Math.max(size, STAGE_SIZE)));
  if (small) {
    stage = null;
    for (let at = 0; at < size; at += 4) copy.setInt32(at, 0);
  }
  const fits = encode(copy, 0, value);
  if (small) stage = copy;
  if (!fits) return false;
  if (!small) bytesAt(data, offset, size).set(bytesAt(copy, 0, size));
  else if (size % 4 === 0) {
    for (let at = 0; at < size; at += 4) data.setInt32(offset + at, copy.getInt32(at, true), true);
  } else for (let at = 0; at < size; at++) data.setUint8(offset + at, copy.getUint8(at));
  return true;
}

/** The error for a value that `encode` refused. It names the part at fault. */
export function refusal(node: Node, name: string, value: unknown): Error {
  const label = escapeUnprintable(name);
  return findMisfit(node, label, value) ?? new TypeError(`${label} changed while it was being written`);
}

const NOWHERE = new DataView(new ArrayBuffer(16));

function findMisfit(node: Node, name: string, value: unknown): Error | null {
  const scalar = SCALARS[node.kind];
  if (scalar !== undefined) return codecOf(node).encode(NOWHERE, 0, value) ? null : misfit(scalar, name, value);
  if (!isCompound(node)) return (node.kind === "string" ? stringMisfit : bytesMisfit)(node.size, name, value);
  const parts = value as Record<string | number, unknown>;
  const isObject = typeof value === "object" && value !== null;
  let error: Error | null = null;
  if (node.kind === "struct") {
    if (!isObject) return wrongType(name, "an object", value);
    for (const field of node.fields!) {
      error ??= findMisfit(field.node, name + escapeUnprintable(fieldStep(field.name)), parts[field.name]);
    }
    return error;
  }
  if (!isObject || typeof parts.length !== "number") return wrongType(name, "an array", value);
  if (parts.length !== node.length) {
    return new RangeError(`${name} must have ${node.length} elements, but has ${parts.length}`);
  }
  for (let index = 0; index < node.length && error === null; index++) {
    error = findMisfit(node.element!, `${name}[${index}]`, parts[index]);
  }
  return error;
}
