# shellcheck shell=bash
# Sourced by every script here: the checkout, the tool cache, and Deno's settings.
ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
if ((EUID == 0)); then
  TOOLS=${KOPI_DOCKA_TOOLS:-/var/cache/kopi-docka-tools}
else
  TOOLS=${KOPI_DOCKA_TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/kopi-docka-tools}
fi
TOOLS=$(realpath -m "$TOOLS")
ARCH=$(uname -m)
DENO_VERSION=2.9.6
KOPIA_VERSION=$(sed -n 's|^require github.com/kopia/kopia v||p' "$ROOT/scripts/go/kopia/go.mod")
export ROOT ARCH DENO_VERSION KOPIA_VERSION
export KOPI_DOCKA_TOOLS=$TOOLS PATH=$TOOLS/bin:$PATH:/usr/sbin:/sbin
export DENO_DIR=${DENO_DIR:-$TOOLS/deno-cache}
export DENO_TLS_CA_STORE=${DENO_TLS_CA_STORE:-mozilla,system} DENO_NO_UPDATE_CHECK=1

say() { printf '%s\n' "$*" >&2; }

die() {
  say "${0##*/}: $*"
  exit 1
}

require_root() { ((EUID == 0)) || die "this starts private Docker engines, so run it with sudo"; }

# print_licences TITLE DIRECTORY
print_licences() {
  printf '\n======== %s ========\n\n' "$1"
  find "$2/" -maxdepth 1 -type f \( -iname 'licen[sc]e*' -o -iname 'copying*' -o -iname 'notice*' \) -exec cat {} +
}
