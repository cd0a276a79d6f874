name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-go@v5
        with:
          go-version-file: scripts/go/compose/go.mod
          cache-dependency-path: scripts/go/kopia/go.sum
      - name: Check that the tag is the program's version
        run: grep -F "const VERSION = \"${GITHUB_REF_NAME#v}\"" src/version.ts
      - name: Run deno compile for both architectures
        run: KOPI_DOCKA_BUILD=compiled scripts/build --release
      - uses: actions/upload-artifact@v4
        with: { name: release, path: dist/release }

  try:
    needs: build
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/download-artifact@v4
        with: { name: release, path: release }
      - name: Install, back up a container and restore it
        run: |
          sudo sh release/install.sh --from release
          docker run --detach --init --name note --volume note:/data busybox sleep 1000
          docker exec note sh -c 'echo kept >/data/note'
          sudo kopi-docka setup --yes --repository "filesystem --path $RUNNER_TEMP/repository"
          sudo kopi-docka backup --unit note
          docker rm --force note && docker volume rm note
          sudo kopi-docka restore --unit note --yes
          test "$(docker exec note cat /data/note)" = kept

  publish:
    needs: try
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with: { name: release, path: release }
      - run: gh release create "$GITHUB_REF_NAME" release/* --repo "$GITHUB_REPOSITORY" --verify-tag --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
