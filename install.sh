#!/bin/sh
# Installs or upgrades kopi-docka. All of it is one block, so a download that was cut off runs nothing.
{
  set -eu

  usage() {
    cat <<'USAGE'
Usage: install.sh [--from URL|DIR | --from-git URL] [--prefix DIR]

  --from URL|DIR   a release: SHA256SUMS and kopi-docka-linux-ARCH, as "scripts/build --release" makes them
  --from-git URL   clone that repository and build it
  --prefix DIR     install DIR/bin/kopi-docka (default: /usr/local)

In a checkout, with neither source, it builds that checkout.
USAGE
  }

  fail() {
    printf 'Error: %s\n  %s\n' "$1" "$2" >&2
    exit "${3:-1}"
  }

  has() { command -v "$1" >/dev/null; }

  # fetch NAME TARGET
  fetch() {
    case $release in
      http://* | https://*)
        if has curl; then
          curl --fail --silent --show-error --location --connect-timeout 30 --output "$2" "$release/$1"
        elif has wget; then
          wget -q -T 30 -O "$2" "$release/$1"
        else
          fail "Neither curl nor wget is installed" "Install one, or download the release and use --from DIR."
        fi
        ;;
      *) cp -- "${release#file://}/$1" "$2" ;;
    esac || fail "Cannot get $1 from $release" "Check the address. Nothing was changed."
  }

  get_release() {
    name=kopi-docka-linux-$architecture
    fetch SHA256SUMS "$scratch/SHA256SUMS"
    expected=$(sed -n "s/^\([0-9a-f]\{64\}\) [ *]$name\$/\1/p" "$scratch/SHA256SUMS")
    [ -n "$expected" ] || fail "That release has no file for $architecture" "Build one, with --from-git."
    fetch "$name" "$candidate"
    [ "$(sha256sum <"$candidate")" = "$expected  -" ] ||
      fail "$name does not match its SHA-256 checksum" "The download is damaged or altered. Nothing was changed."
  }

  # build CHECKOUT
  build() {
    "$1/scripts/build" </dev/null || fail "The build failed" "The reason is above. Nothing was changed."
    cp "$1/dist/kopi-docka" "$candidate"
  }

  clone_and_build() {
    has git || fail "git is not installed" "Install it, then try again."
    git clone --quiet -- "$repository" "$scratch/source" </dev/null ||
      fail "Cannot clone $repository" "Check the address. Nothing was changed."
    build "$scratch/source"
  }

  release='' repository='' prefix=/usr/local
  while [ $# -gt 0 ]; do
    case $1 in
      -h | --help) usage && exit ;;
      --from=* | --from-git=* | --prefix=*) option=${1%%=*} value=${1#*=} ;;
      --from | --from-git | --prefix) option=$1 value=${2:-} && [ $# -gt 1 ] && shift ;;
      *) fail "Unknown argument $1" "Run it with --help to see what it takes." 2 ;;
    esac
    [ -n "$value" ] || fail "$option needs a value" "Run it with --help to see what it takes." 2
    case $option in
      --from) release=${value%/} ;;
      --from-git) repository=$value ;;
      --prefix) prefix=$value ;;
    esac
    shift
  done

  checkout=$(dirname -- "$0")
  if [ -n "$release" ] && [ -n "$repository" ]; then
    fail "--from and --from-git exclude each other" "Give one of them." 2
  elif [ -z "$release$repository" ]; then
    # Piped into a shell, $0 is the shell, and the working directory is nobody's checkout.
    if [ "${0##*/}" != install.sh ] || [ ! -f "$checkout/scripts/lib/packed-header.sh" ]; then
      fail "There is nothing to install from" "Give --from URL|DIR or --from-git URL, or run it in a checkout." 2
    fi
  fi

  case $(uname -s)-$(uname -m) in
    Linux-x86_64) architecture=x86_64 ;;
    Linux-aarch64 | Linux-arm64) architecture=aarch64 ;;
    *) fail "kopi-docka does not run on $(uname -sm)" "It needs Linux on x86_64 or aarch64." ;;
  esac

  case $prefix in /*) ;; *) prefix=$PWD/$prefix ;; esac
  directory=${prefix%/}/bin
  target=$directory/kopi-docka
  [ ! -d "$target" ] || fail "$target is a directory" "Move it away, or name another place with --prefix."
  umask 022
  # Beside the target, because a rename is atomic only within one file system, and /tmp may be noexec.
  if ! mkdir -p "$directory" 2>/dev/null || ! scratch=$(mktemp -d "$directory/.kopi-docka.XXXXXX" 2>/dev/null); then
    fail "Cannot write to $directory" "Run it with sudo, or name another place with --prefix." 13
  fi
  trap 'rm -rf "$scratch"' EXIT
  trap 'exit 130' INT
  trap 'exit 143' TERM HUP
  candidate=$scratch/kopi-docka

  if [ -n "$release" ]; then
    get_release
  elif [ -n "$repository" ]; then
    clone_and_build
  else
    build "$checkout"
  fi

  chmod 755 "$candidate"
  version=$("$candidate" version </dev/null) ||
    fail "The new file does not run on this machine" \
      "It needs glibc 2.28 or newer, so not Alpine; the container image brings its own. Nothing was changed."
  if [ -e "$target" ]; then verb=Upgraded; else verb=Installed; fi
  sync "$candidate"
  # The Python tool's launcher is the way back from a migration.
  if [ -f "$target" ] && head -n 1 "$target" | head -c 256 | grep -q '^#!.*python'; then
    cp -P -p --remove-destination "$target" "$target-python"
    echo "Kept the Python kopi-docka as $target-python"
  fi
  mv -f "$candidate" "$target"
  echo "$verb $target: $version"

  found=$(command -v kopi-docka) || found=
  if [ -z "$found" ]; then
    echo "$directory is not on your PATH."
  elif [ "$(readlink -f "$found")" != "$(readlink -f "$target")" ]; then
    echo "Another kopi-docka comes first on your PATH: $found. Remove it."
  fi
  [ $verb = Upgraded ] || echo "Next: sudo kopi-docka setup"
}
