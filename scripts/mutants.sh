#!/usr/bin/env bash
# Breaks a copy of the tree with each patch in simulation/mutants, and expects the simulation to
# name the promise on the patch's first line.
#
#   scripts/mutants.sh [NAME...]   all mutants, or these
#   scripts/mutants.sh --check     only that every patch still applies
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD

if [[ ${1:-} == --check ]]; then
  for patch in simulation/mutants/*.patch; do
    git apply --check "$patch"
  done
  exit
fi

names=("$@")
if ((${#names[@]} == 0)); then
  mapfile -t names < <(basename --suffix .patch simulation/mutants/*.patch)
fi

export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target}
copy=$CARGO_TARGET_DIR/mutants
rm -rf "$copy"
mkdir -p "$copy"
# With new times, or cargo could take the last run's mutant for this tree's build.
git ls-files --cached --others --exclude-standard -z |
  tar --create --null --ignore-failed-read --files-from - | tar --extract --touch --directory "$copy"
cd "$copy"
git init --quiet
# Cargo names artefacts by package, version and path within the workspace. Another version keeps
# the mutants from overwriting the real crates, while the dependencies are shared.
sed -i 's/^\(version = "[0-9.]*\)"$/\1-mutant"/' Cargo.toml
grep -q -- '-mutant"$' Cargo.toml
# Cargo would read these flags twice if the copy is within the tree, and then share nothing.
if [[ $copy == "$root"/* ]]; then
  rm -r .cargo
fi

for name in "${names[@]}"; do
  patch=$root/simulation/mutants/$name.patch
  git apply "$patch"
  # With the root package, the dependencies have the features of any other test build.
  if ! built=$("${CARGO:-cargo}" test --package mmsc --package mmsc-simulation --lib --no-run 2>&1); then
    echo "$built"
    exit 1
  fi
  cp "$(sed -n 's/^ *Executable .*(\(.*mmsc_simulation-.*\))$/\1/p' <<<"$built")" "$name.mutant"
  git apply --reverse "$patch"
done

survivors=0
for name in "${names[@]}"; do
  expected="promise $(sed -n '1s/^Breaks promise //p' "$root/simulation/mutants/$name.patch") is broken"
  exec 3< <(MMSC_SEEDS=${MMSC_SEEDS:-0..1000} exec "./$name.mutant" the_promises_hold --nocapture 2>&1)
  running=$!
  if caught=$(grep --max-count 1 --fixed-strings "$expected" <&3); then
    echo "$name: $caught"
    rm "$name.mutant"
  else
    echo "$name: NOT CAUGHT, expected: $expected"
    survivors=$((survivors + 1))
  fi
  kill "$running" 2>/dev/null || true
done
((survivors == 0))
