#!/bin/bash
# Prints the resident memory of the daemon in dist/: idle, and while it starts 1,000 child processes.
set -euo pipefail
program=$(dirname "$0")/../../dist/kopi-docka
scratch=$(mktemp -d)
export KOPI_DOCKA_STATE_DIR=$scratch/state
trap 'kill "$daemon"; wait; rm -r "$scratch"' EXIT
resident() { awk -v label="$1" '/^VmRSS/ { printf "%-16s %.1f MB\n", label, $2 * 1024 / 1e6 }' "/proc/$daemon/status"; }
echo '{"kopia": {"kopia_params": "filesystem --path /unused"}}' >"$scratch/config.json"

"$program" --config "$scratch/config.json" --log-level ERROR daemon &
daemon=$!
sleep 30
resident idle
kill "$daemon"
wait

: >"$scratch/runs"
"$program" --config "$scratch/config.json" --log-level ERROR daemon -i 0.0005 --backup-cmd "echo >>$scratch/runs" &
daemon=$!
for runs in 1 200 400 1000; do
  while (($(wc -l <"$scratch/runs") < runs)); do sleep 0.1; done
  resident "after $runs runs"
done
