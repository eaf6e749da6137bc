#!/usr/bin/env bash
# Runs a cluster of three nodes on this machine until Ctrl-C.
#
#   tools/local-cluster.sh [FOLDER [FLAG...]]
#
# Data and logs go in FOLDER, or in a temporary one. Each FLAG goes to every `labeldex serve`.
# LABELDEX names the binary; without it, one is built. Node N serves HTTP on PORT + N - 1 (PORT is
# 9470 by default), and its peers 10 ports higher.
set -euo pipefail

port=${PORT:-9470}
if [[ -z ${LABELDEX:-} ]]; then
    root=$(cd "$(dirname "$0")/.." && pwd)
    cargo build --release --bin labeldex --manifest-path "$root/Cargo.toml"
    LABELDEX=${CARGO_TARGET_DIR:-$root/target}/release/labeldex
fi

temporary=
if (($# > 0)); then
    folder=$1
    shift
    mkdir -p "$folder"
else
    folder=$(mktemp -d)
    temporary=$folder
fi

pids=()
stop() {
    trap '' INT TERM
    kill ${pids[@]+"${pids[@]}"} 2>/dev/null || true
    wait
    [[ -z $temporary ]] || rm -rf "$temporary"
}
trap stop EXIT
trap 'exit 0' INT TERM

peers=1=127.0.0.1:$((port + 10)),2=127.0.0.1:$((port + 11)),3=127.0.0.1:$((port + 12))
for node in 1 2 3; do
    "$LABELDEX" serve --data "$folder/node$node" --listen "127.0.0.1:$((port + node - 1))" \
        --node-id "$node" --peers "$peers" --log-level info "$@" 2>"$folder/node$node.log" &
    pids+=($!)
done

for node in 1 2 3; do
    until grep -q 'the cluster has a leader' "$folder/node$node.log"; do
        for other in 1 2 3; do
            if ! kill -0 "${pids[other - 1]}" 2>/dev/null; then
                echo "node $other has stopped:" >&2
                cat "$folder/node$other.log" >&2
                exit 1
            fi
        done
        sleep 0.1
    done
    echo "node $node: http://127.0.0.1:$((port + node - 1))  process ${pids[node - 1]}  $folder/node$node.log"
done
echo "The cluster is up. Ctrl-C stops it."
wait
