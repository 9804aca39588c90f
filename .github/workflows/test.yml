# This file has never been run. docs/platforms.md says what has been tested where.
name: test

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2025]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    env:
      DO_NOT_TRACK: "1"
    steps:
      - name: Keep line endings as they are committed
        if: runner.os == 'Windows'
        run: git config --global core.autocrlf false

      - uses: actions/checkout@v5
        with:
          # The tests build the released commit.
          fetch-depth: 0
          persist-credentials: false

      # Node only runs the scripts. npm installs the pinned Deno, Bun and Zig.
      - uses: actions/setup-node@v5
        with:
          node-version: 24
          package-manager-cache: false

      # Without these, their tests would only say NOT RUN. Those of gVisor do, because they are known to pass only with
      # Debian 13's runsc.
      - name: Install strace, Redis and Python's packages
        if: runner.os == 'Linux'
        timeout-minutes: 10
        run: |
          sudo apt-get update -qq
          sudo apt-get install -qq -y strace redis-server python3-numpy python3-msgpack

      - name: Install Redis
        if: runner.os == 'macOS'
        timeout-minutes: 10
        run: brew install redis

      # The tests of mounts and of other users need root.
      - name: npm test, as root
        if: runner.os == 'Linux'
        run: sudo env "PATH=$PATH" DO_NOT_TRACK=1 npm test

      - name: npm test
        if: runner.os != 'Linux'
        run: npm test
