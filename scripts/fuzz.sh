#!/usr/bin/env bash
# Runs the named fuzz targets, or all, one after another, and stops at the first finding.
#
#   scripts/fuzz.sh [TARGET...] [-OPTION=VALUE...]
#
# Options go to libFuzzer, such as -max_total_time=60. A run goes on from fuzz/corpus/TARGET.
# A finding is saved in fuzz/findings; to replay it, give its path to the binary that is named.
# It needs stable Rust and a C++ compiler.
set -euo pipefail

cd "$(dirname "${BASH_SOURCE[0]}")/.."
targets=() options=()
for argument; do
    if [[ $argument == -* ]]; then options+=("$argument"); else targets+=("$argument"); fi
done
((${#targets[@]})) || mapfile -t targets < <(basename -s .rs fuzz/src/bin/*.rs)

flags=(-Cpasses=sancov-module)
for flag in level=4 inline-8bit-counters pc-table trace-compares; do
    flags+=("-Cllvm-args=-sanitizer-coverage-$flag")
done
# With a target named, build scripts and macros are compiled without those flags.
host=$(rustc --print host-tuple) folder=${CARGO_TARGET_DIR:-target}/fuzz
RUSTFLAGS=${flags[*]} cargo build --manifest-path fuzz/Cargo.toml --locked --release --features engine \
    --target "$host" --target-dir "$folder" "${targets[@]/#/--bin=}"

for target in "${targets[@]}"; do
    binary=$folder/$host/release/$target
    printf '\n== %s\n' "$binary"
    mkdir -p "fuzz/corpus/$target" fuzz/findings
    "$binary" -max_total_time=600 -max_len=4096 -timeout=5 -rss_limit_mb=1024 -print_final_stats=1 \
        -dict="fuzz/dictionaries/$target.dict" -artifact_prefix="fuzz/findings/$target-" "${options[@]}" \
        "fuzz/corpus/$target" "fuzz/seeds/$target"
done
