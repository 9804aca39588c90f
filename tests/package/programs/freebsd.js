// Makes the runtime say that it is on FreeBSD.

if ("Deno" in globalThis) Object.defineProperty(Deno, "build", { value: { ...Deno.build, os: "freebsd" } });
else Object.defineProperty(process, "platform", { value: "freebsd" });
await import("./open.js");
