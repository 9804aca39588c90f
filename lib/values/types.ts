/**
 * `T` with its objects and arrays read-only at every depth, as a frozen value is. What cannot be frozen is the caller's
 * own copy, and keeps its type.
 */
export type DeepReadonly<T> = unknown extends T ? T
  : T extends string | number | bigint | boolean | null | undefined ? T
  : T extends Date | RegExp | ArrayBuffer | ArrayBufferView ? T
  : T extends Map<infer Key, infer Value> ? Map<DeepReadonly<Key>, DeepReadonly<Value>>
  : T extends Set<infer Member> ? Set<DeepReadonly<Member>>
  : { readonly [Key in keyof T]: DeepReadonly<T[Key]> };
