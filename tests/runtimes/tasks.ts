export const runtime = () => "Bun" in globalThis ? "bun" : "Deno" in globalThis ? "deno" : "node";
