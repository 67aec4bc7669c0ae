#!/usr/bin/env bash
# Breaks a copy of the tree with each patch in simulation/mutants, and expects the simulation to
# name the promise on the patch's first line. A line "Complaint: WORDS" narrows it to one check.
#
#   scripts/mutants.sh [NAME...]   all mutants, or these
#   scripts/mutants.sh --check     only that every patch still applies
set -euo pipefail
cd "$(dirname "$0")/.."
mutants=$PWD/simulation/mutants

# The patches have no context, so that they outlast changes to the lines beside theirs.
apply() {
  git -C "$1" apply --unidiff-zero "${@:3}" "$mutants/$2.patch"
}

names=("$@")
if (($# == 0)) || [[ $1 == --check ]]; then
  mapfile -t names < <(basename --suffix .patch "$mutants"/*.patch)
fi
for name in "${names[@]}"; do
  apply . "$name" --check
done
if [[ ${1:-} == --check ]]; then
  exit
fi

CARGO_TARGET_DIR=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-target}")
export CARGO_TARGET_DIR
copy=$CARGO_TARGET_DIR/mutants
rm -rf "$copy"
mkdir -p "$copy"
# With new times, or cargo could take the last run's mutant for this tree's build.
git ls-files --cached --others --exclude-standard -z |
  tar --create --null --ignore-failed-read --files-from - | tar --extract --touch --directory "$copy"
# Cargo names artefacts by package, version and path within the workspace. Another version keeps
# the mutants from overwriting the real crates, while the dependencies are shared.
sed -i 's/^\(version = "[0-9.]*\)"$/\1-mutant"/' "$copy/Cargo.toml"
grep -q -- '-mutant"$' "$copy/Cargo.toml"
git -C "$copy" init --quiet
git -C "$copy" add --all

survivors=0
for name in "${names[@]}"; do
  apply "$copy" "$name"
  # From here and with the root package, the dependencies have the flags and features of any other test build.
  if ! built=$("${CARGO:-cargo}" test --manifest-path "$copy/Cargo.toml" --color never \
    --package mmsc --package mmsc-simulation --lib --no-run 2>&1); then
    echo "$built"
    exit 1
  fi
  git -C "$copy" diff --name-only -z -- '*.rs' | git -C "$copy" checkout-index --force -z --stdin
  binary=$(sed -n 's/^ *Executable .*(\(.*mmsc_simulation-.*\))$/\1/p' <<<"$built")

  promise=$(sed -n '1s/^Breaks promise //p' "$mutants/$name.patch")
  complaint=$(sed -n 's/^Complaint: //p' "$mutants/$name.patch")
  expected="promise $promise is broken.*$complaint"
  exec 3< <(MMSC_SEEDS=${MMSC_SEEDS:-0..1000} exec "$binary" the_promises_hold --nocapture 2>&1)
  running=$!
  if caught=$(grep --max-count 1 "$expected" <&3); then
    echo "$name: $caught"
  else
    echo "$name: NOT CAUGHT, expected: $expected"
    survivors=$((survivors + 1))
  fi
  kill "$running" 2>/dev/null || true
done
((survivors == 0))
