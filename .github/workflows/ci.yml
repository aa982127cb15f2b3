name: CI

on:
  push:
    branches: [main]
    tags: ['v*']
  pull_request:

permissions:
  contents: read

env:
  GRAIN_PORTABLE: '1'

jobs:
  check:
    name: Lint, and test on Node 20 and 24 and against Slurm
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    # The system tests need root, network namespaces and a host name on loopback.
    container:
      image: node:20-bookworm
      options: --privileged --init --hostname localhost
    steps:
      - uses: actions/checkout@v5
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: dtolnay/rust-toolchain@stable
      - run: bash .ci/run

  build:
    name: Build and test ${{ matrix.platform }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { platform: linux-x64-gnu, runner: ubuntu-24.04 }
          - { platform: linux-arm64-gnu, runner: ubuntu-24.04-arm }
          - { platform: linux-x64-musl, runner: ubuntu-24.04, image: 'rust:alpine' }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: darwin-arm64, runner: macos-15 }
    steps:
      - uses: actions/checkout@v5
      - if: ${{ !matrix.image }}
        uses: actions/setup-node@v5
        with: { node-version: 20 }
      - if: ${{ !matrix.image }}
        uses: dtolnay/rust-toolchain@stable
      # Packing builds the addon, and checks which glibc it needs.
      - if: ${{ !matrix.image }}
        run: npm run pack && npx ava
      - if: ${{ matrix.image }}
        run: >-
          docker run --rm --init --volume "$PWD:/grain" --workdir /grain ${{ matrix.image }}
          sh -c 'apk add bash build-base coreutils nodejs npm procps && npm run pack && npx ava'
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: addon/grain.${{ matrix.platform }}.node
          if-no-files-found: error

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [check, build]
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with: { node-version: 24 }
      - uses: dtolnay/rust-toolchain@stable
      - name: Check that the tag is the version
        run: test "$GITHUB_REF_NAME" = "v$(node -p "require('./package.json').version")"
      # Each binary lands in npm/<platform>/, so what is packed is what was tested.
      - uses: actions/download-artifact@v5
        with: { path: npm }
      - name: Pack, naming the repository as provenance requires
        run: |
          npm pkg set repository.type=git "repository.url=git+$GITHUB_SERVER_URL/$GITHUB_REPOSITORY.git"
          npm run pack
      - name: Publish the platform packages, then the package that depends on them
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
        run: |
          registry=$(npm config get registry)
          npm config set "${registry#https:}:_authToken" '${NPM_TOKEN}'
          for package in $(ls npm | sed 's/^/grain-scheduler-/') grain-scheduler; do
            npm publish --provenance --access public "./release/$package-${GITHUB_REF_NAME#v}.tgz"
          done
