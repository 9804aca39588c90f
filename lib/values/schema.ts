// The `schema` option of SharedMap, Queue and Broadcast. A value is validated when it is written, and what is stored is
// the schema's output. Reading validates nothing.

import { wrongType } from "../arguments.ts";
import { stepTo } from "../encoding/flatten.ts";
import { quote } from "../errors.ts";

/**
 * A validator that follows version 1 of Standard Schema, as those of zod, valibot and ArkType do. It must be
 * synchronous. `Output` is the type of what it accepts, after its defaults and transforms.
 */
export interface StandardSchema<Output = unknown> {
  /** The property that the standard defines. */
  readonly "~standard": {
    readonly version: 1;
    readonly vendor: string;
    readonly validate: (value: unknown) => SchemaResult<Output> | Promise<SchemaResult<Output>>;
    readonly types?: { readonly input: unknown; readonly output: Output } | undefined;
  };
}

/** What a {@linkcode StandardSchema} answers: its output, or what is wrong and where. */
export type SchemaResult<Output> =
  | { readonly value: Output; readonly issues?: undefined }
  | {
    readonly issues: ReadonlyArray<{
      readonly message: string;
      readonly path?: ReadonlyArray<PropertyKey | { readonly key: PropertyKey }> | undefined;
    }>;
  };

/** What the `open` of everything that holds values takes. */
export interface SchemaOptions<T> {
  /**
   * Validates each value that is written through this object, and gives `T`. Its output is what is stored. It belongs
   * to this object alone: other processes may have another, or none. Default: none.
   */
  schema?: StandardSchema<T>;
}

const ISSUES_SHOWN = 5;

/** For `open`, so that a wrong option is refused there and not at the first write. */
export function checkSchema<T>(schema: StandardSchema<T> | undefined): StandardSchema<T> | undefined {
  if (schema === undefined) return undefined;
  const standard = schema?.["~standard"];
  if (standard?.version === 1 && typeof standard.validate === "function") return schema;
  throw wrongType("schema", "a Standard Schema of version 1, as zod and valibot make", schema);
}

/**
 * Returns the schema's output, or without a schema the value itself. `action` completes "Cannot ...".
 *
 * @throws {TypeError} With the path of each issue, and all the issues as its `cause`.
 */
export function validate<T>(schema: StandardSchema<T> | undefined, value: unknown, action = "write the value"): T {
  if (schema === undefined) return value as T;
  const result = schema["~standard"].validate(value);
  if ("then" in result) {
    // Nobody will wait for it, and its rejection must not end the process.
    result.then(undefined, () => {});
    throw new TypeError(
      `Cannot ${action}: its schema answered with a promise, so it is asynchronous or one of its checks threw. ` +
        "Run such checks before writing, and give a synchronous schema",
    );
  }
  if (!result.issues) return result.value;
  const { issues } = result;
  const shown = issues.slice(0, ISSUES_SHOWN).map(({ path, message }) => {
    const steps = Array.from(path ?? [], (step) => stepTo(typeof step === "object" && step !== null ? step.key : step));
    // A validator's message may repeat what it was given.
    return `value${steps.join("")}: ${quote(String(message).slice(0, 200)).slice(1, -1).replaceAll('\\"', '"')}`;
  });
  if (issues.length > ISSUES_SHOWN) shown.push(`and ${issues.length - ISSUES_SHOWN} more`);
  throw new TypeError(`Cannot ${action}: it does not match the schema. ${shown.join("; ")}`, { cause: issues });
}
