#!/usr/bin/env bash
# Unpacks packages of Debian 13 where `npm run test:cross` looks for them, and prints that folder. It is for Debian 12,
# whose musl crashes Bun and whose runsc has no open-file-description locks. It installs nothing, and needs no root.
#
#     scripts/runtimes/debian13.sh musl:amd64 musl:arm64 runsc
set -euo pipefail
[ $# -gt 0 ] || { echo "Usage: $0 PACKAGE..." >&2; exit 2; }
root="$(cd "$(dirname "$0")/../.." && pwd)/zig/zig-out/cross/debian13"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT

archive="$(apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI)' | awk '$1 ~ /^(bookworm|trixie)$/ { uri = $2 } END { print uri }')"
[ -n "$archive" ] || { echo "Cannot fetch Debian 13's packages: apt has no source for Debian 12 or 13" >&2; exit 1; }
case "$*" in *:arm64*) architectures=amd64,arm64 ;; *) architectures=amd64 ;; esac
echo "deb $archive trixie main" >"$work/sources.list"
mkdir -p "$work/lists/partial" "$root"
apart=(-qq -o Dir::Etc::sourcelist="$work/sources.list" -o Dir::Etc::sourceparts=- -o Dir::State::lists="$work/lists"
  -o Dir::Cache="$work" -o APT::Architectures="$architectures" -o Acquire::Languages=none -o Acquire::Retries=3
  -o APT::Sandbox::User="$(id -un)")
cd "$work"
apt-get "${apart[@]}" update >&2
apt-get "${apart[@]}" download "$@" >&2
for package in *.deb; do dpkg-deb --extract "$package" "$root"; done
echo "$root"
