#!/usr/bin/env bash
# Installs those of the named Debian packages that are missing. The services that
# they bring are neither started nor left enabled: the suites run their own copies.
set -euo pipefail

missing=()
for package in "$@"; do
    status=$(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null || true)
    [[ $status == installed ]] || missing+=("$package")
done
((${#missing[@]})) || exit 0

echo "installing ${missing[*]}" >&2
((EUID == 0)) || exec sudo -- "$0" "${missing[@]}"

policy=/usr/sbin/policy-rc.d
if [[ ! -e $policy ]]; then
    trap 'rm -f "$policy"' EXIT
    printf '#!/bin/sh\nexit 101\n' >"$policy"
    chmod 755 "$policy"
fi

shopt -s nullglob
services_before=(/etc/init.d/*)
export DEBIAN_FRONTEND=noninteractive
apt-get update -qq >&2
apt-get install -qq --yes --no-install-recommends "${missing[@]}" >&2
for service in /etc/init.d/*; do
    [[ " ${services_before[*]} " == *" $service "* ]] || update-rc.d "${service##*/}" disable >&2
done
