// Importing this takes away built-ins that Deno 2.2 lacks, so that the library cannot come to rely on them.

for (const name of ["fromHex", "fromBase64"]) delete Uint8Array[name];
for (const name of ["toHex", "toBase64", "setFromHex", "setFromBase64"]) delete Uint8Array.prototype[name];
for (const name of ["DisposableStack", "AsyncDisposableStack"]) delete globalThis[name];
