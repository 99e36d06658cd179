name: Test
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 24
      - name: Install Rust
        run: rustup toolchain install 1.95.0 --profile default && rustup default 1.95.0
      - if: runner.os == 'Linux'
        run: .ci/run
      - if: runner.os != 'Linux'
        run: npm test && npm run test:slow
      - run: npm run archive
      - if: runner.os == 'Windows'
        run: npm run pack:windows -- release
      - uses: actions/upload-artifact@v4
        with:
          name: tpkg-${{ runner.os }}-${{ runner.arch }}
          path: release
