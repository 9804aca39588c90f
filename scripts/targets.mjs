// The platforms that the package has a library for. Each name is a folder of dist/.

import process from "node:process";

export const TARGETS = {
  "linux-x64-glibc": "x86_64-linux-gnu.2.17",
  "linux-x64-musl": "x86_64-linux-musl",
  "linux-arm64-glibc": "aarch64-linux-gnu.2.17",
  "linux-arm64-musl": "aarch64-linux-musl",
  "darwin-x64": "x86_64-macos.14.4",
  "darwin-arm64": "aarch64-macos.14.4",
  "win32-x64": "x86_64-windows-gnu",
};

export function libraryName(target) {
  if (target.startsWith("win32")) return "shmpool.dll";
  return target.startsWith("darwin") ? "libshmpool.dylib" : "libshmpool.so";
}

export function hostTarget() {
  const target = `${process.platform}-${process.arch}`;
  if (process.platform !== "linux") return target;
  return `${target}-${process.report.getReport().header.glibcVersionRuntime ? "glibc" : "musl"}`;
}
