/**
 * `T` with its objects, arrays, Maps and Sets read-only at every depth. Objects and arrays are frozen. Anything else is
 * the caller's own copy, so a change to it would never reach the map.
 */
export type DeepReadonly<T> = unknown extends T ? T
  : T extends string | number | bigint | boolean | null | undefined ? T
  : T extends Date | RegExp | ArrayBuffer | ArrayBufferView ? T
  : T extends ReadonlyMap<infer Key, infer Value> ? ReadonlyMap<DeepReadonly<Key>, DeepReadonly<Value>>
  : T extends ReadonlySet<infer Member> ? ReadonlySet<DeepReadonly<Member>>
  // Mapping over an array works out its element at once, which never ends for a recursive type such as that of JSON.
  : T extends readonly (infer Element)[]
    ? Element[] extends T ? readonly DeepReadonly<Element>[] : { readonly [Key in keyof T]: DeepReadonly<T[Key]> }
  : { readonly [Key in keyof T]: DeepReadonly<T[Key]> };
