// Builds the peers that come from crates.io. Like the Debian ones they are optional.

import { spawnSync } from "node:child_process";
import { projectPath } from "./runtimes.ts";

/** What to say of a peer that is left out because cargo is not installed. */
export function cargoAbsence(peer: string): string | undefined {
  const isThere = spawnSync("cargo", ["--version"], { stdio: "ignore" }).status === 0;
  return isThere ? undefined : `${peer}: install Rust's cargo`;
}

/** Builds the cargo project `bench/native/<name>` as its lock file pins it, and returns the folder of the results. */
export function buildCargoProject(name: string, profile: string = "release"): string {
  const manifest = projectPath(`bench/native/${name}/Cargo.toml`);
  const target = projectPath(`bench/out/cargo/${name}`);
  const { status, stderr } = spawnSync(
    "cargo",
    ["build", "--profile", profile, "--locked", "--manifest-path", manifest, "--target-dir", target],
    { encoding: "utf8", maxBuffer: 1 << 28 },
  );
  if (status !== 0) throw new Error(`Cannot build bench/native/${name}:\n${stderr}`);
  return `${target}/${profile}`;
}
