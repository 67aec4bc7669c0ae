#!/usr/bin/env bash
# Lints and type-checks all JavaScript, and runs tests/browser in Chromium against `mmsc demo`.
# Arguments go to `node --test`, as in --test-name-pattern=list.
#
#   MMSC_BINARY   the mmsc to run (default: the debug build, which must exist)
#   CHROMIUM      the browser (default: Debian's, which is installed if it is missing)
set -euo pipefail

cd "$(dirname "${BASH_SOURCE[0]}")/.."
MMSC_BINARY=$(realpath -m "${MMSC_BINARY:-${CARGO_TARGET_DIR:-target}/debug/mmsc}")
export MMSC_BINARY
if [[ ! -x $MMSC_BINARY ]]; then
    echo "$MMSC_BINARY is missing: run cargo build, or set MMSC_BINARY" >&2
    exit 1
fi

[[ -n ${CHROMIUM:-} ]] || command -v chromium >/dev/null || scripts/install-packages.sh chromium
command -v npm >/dev/null || scripts/install-packages.sh nodejs npm

suite=tests/browser
if [[ ! $suite/node_modules/.package-lock.json -nt $suite/package-lock.json ]]; then
    npm ci --prefix "$suite" --ignore-scripts --no-audit --no-fund
fi

"$suite/node_modules/.bin/biome" ci --error-on-warnings
"$suite/node_modules/.bin/tsc" --project "$suite"
# One file at a time: each starts a server and a browser.
node --test --test-concurrency=1 --test-reporter=spec "$@" "$suite"/*.test.mjs
