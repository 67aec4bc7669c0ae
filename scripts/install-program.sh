#!/usr/bin/env bash
# Installs one conda-forge package, given as NAME=VERSION, in a folder of its own under the
# user's cache, unless it is there. Prints the folder that holds its programs.
set -euo pipefail

folder=${XDG_CACHE_HOME:-$HOME/.cache}/mmsc-services/${1/=/-}
mkdir -p "${folder%/*}"
exec 9>"$folder.lock"
flock 9

if [[ ! -e $folder/complete ]]; then
    if ! command -v micromamba >/dev/null; then
        echo "$1 comes from conda-forge: install micromamba and put it on the PATH" >&2
        exit 1
    fi
    echo "installing $1 in $folder" >&2
    rm -rf "$folder"
    micromamba create --quiet --yes --prefix "$folder" --override-channels --channel conda-forge "$1" >&2
    touch "$folder/complete"
fi
echo "$folder/bin"
