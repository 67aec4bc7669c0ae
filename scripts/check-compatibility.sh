#!/usr/bin/env bash
# Checks that the .proto files still read what the last release wrote, and that every
# dependency has a licence that deny.toml allows.
#
# With --release, it then records today's .proto files as the ones to stay compatible with.
set -euo pipefail

cd "$(dirname "${BASH_SOURCE[0]}")/.."
buf=$(scripts/install-program.sh buf=1.66.0)/buf
cargo_deny=$(scripts/install-program.sh cargo-deny=0.19.0)/cargo-deny
readonly RELEASED=proto/released.binpb

is_compatible() {
    "$buf" breaking "$1" --against "$RELEASED"
}

is_compatible proto

# The check has to notice fields that have changed their number.
changed=$(mktemp -d)
trap 'rm -rf "$changed"' EXIT
cp -r proto/buf.yaml proto/schema "$changed"
sed -i 's/ = 1;/ = 999;/' "$changed/schema/records.proto"
if [[ $(is_compatible "$changed" || true) != *'Previously present field "1"'* ]]; then
    echo "buf took a breaking change for a compatible one" >&2
    exit 1
fi

"$cargo_deny" --locked --workspace check licenses sources

if [[ ${1:-} == --release ]]; then
    "$buf" build proto --exclude-source-info --output "$RELEASED"
fi
