#!/usr/bin/env bash
# Runs a Kafka-compatible broker, PostgreSQL and S3 on 127.0.0.1, for tests and for trying
# the cluster mode.
set -euo pipefail

usage() {
    cat >&2 <<'END'
usage: scripts/cluster.sh COMMAND

  up              install what is missing, start the services and print their addresses
                  as exports, which are also written to $MMSC_SERVICES_DIR/env
  down            stop everything and delete its data
  kill SERVICE    end broker, postgres or s3 with SIGKILL
  start SERVICE   start it again, on the same port and data
  test [PART...]  up, the cluster suite, down; its parts are contract, process, cluster and faults
  try             up, and two mmsc processes per role

  MMSC_SERVICES_DIR   the folder for data, logs and process IDs; each folder is a run of its own
                      (default: mmsc-services-UID in the temporary folder; a new one for `test`)
  MMSC_TEST_KAFKA     use this broker and start none
  MMSC_BROKER_STORAGE memory (the default) is fast; s3 is slow, and lets the broker be killed
  MMSC_BINARY         the mmsc for `try` (default: a release build is made)
END
    exit 2
}

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck source=scripts/cluster/processes.sh
source "$root/scripts/cluster/processes.sh"
# shellcheck source=scripts/cluster/services.sh
source "$root/scripts/cluster/services.sh"
# shellcheck source=scripts/cluster/try.sh
source "$root/scripts/cluster/try.sh"

# Brings the services up, or up anew if their broker has the other storage.
use_services() {
    if [[ -n ${services_are_up:-} ]]; then
        [[ $(broker_storage) != "$1" && $(broker_storage) != outside ]] || return 0
        down
    fi
    MMSC_BROKER_STORAGE=$1 up
    load_exports
    services_are_up=yes
}

# The tests mostly wait for consumer groups, so there are more threads than cores.
cluster_suite() {
    local part store cargo_test=(cargo test --locked --workspace)
    # The tests kill PostgreSQL but not the machine, and would queue for each other's new tables.
    local postgres_fsync=off
    (($# > 0)) || set -- contract process cluster faults
    for part; do
        [[ $part =~ ^(contract|process|cluster|faults)$ ]] || usage
    done
    for part; do
        case $part in
        contract)
            use_services memory
            for store in cluster cluster-on-volume; do
                MMSC_TEST_STORE=$store "${cargo_test[@]}" --lib contract:: -- --test-threads 12
            done
            ;;
        process)
            use_services memory
            MMSC_TEST_STORE=cluster "${cargo_test[@]}" --test process -- \
                --skip embedded:: --test-threads 12
            ;;
        cluster)
            use_services memory
            "${cargo_test[@]}" --test cluster -- --skip faults:: --test-threads 6
            ;;
        faults)
            use_services s3
            "${cargo_test[@]}" --test cluster faults:: -- --test-threads 1
            ;;
        esac
    done
}

write_exports() {
    local kafka=${MMSC_TEST_KAFKA:-127.0.0.1:$(port broker)}
    printf 'export %s=%q\n' \
        MMSC_SERVICES_DIR "$dir" \
        MMSC_TEST_KAFKA "$kafka" \
        MMSC_TEST_POSTGRES "$(postgres_url)" \
        MMSC_TEST_POSTGRES_CA "$dir/ca.crt" \
        MMSC_TEST_CONTENT s3://mmsc \
        AWS_ENDPOINT "http://127.0.0.1:$(port s3)" \
        AWS_ACCESS_KEY_ID mmsc \
        AWS_SECRET_ACCESS_KEY "$(password)" \
        AWS_REGION us-east-1 \
        AWS_ALLOW_HTTP true >"$dir/env"
}

# Leaves a trap that takes the run down again. Callers that want it to stay clear the trap.
up() {
    # A shell that still holds the exports of an earlier run names no broker of the user's.
    [[ ${MMSC_TEST_KAFKA:-} != "${MMSC_SERVICES_BROKER:-}" ]] || unset MMSC_TEST_KAFKA
    local storage=${MMSC_BROKER_STORAGE:-memory}
    [[ $storage =~ ^(memory|s3)$ ]] || fail "MMSC_BROKER_STORAGE must be memory or s3"
    [[ -z ${MMSC_TEST_KAFKA:-} ]] || storage=outside
    install_services
    mkdir -p "$dir"
    [[ -O $dir ]] || fail "$dir belongs to another user"
    [[ ! -e $dir/first-port ]] || fail "$dir is in use: run \`$0 down\` first"
    [[ -z $(ls -A "$dir") ]] || fail "$dir is not empty"
    # PostgreSQL runs as another user under root, and has to pass through.
    chmod 711 "$dir"
    umask 077
    mkdir "$dir/pids" "$dir/logs"
    openssl rand -hex 16 >"$dir/password"
    echo "$storage" >"$dir/broker-storage"
    choose_ports
    trap down EXIT
    trap 'exit 130' INT
    trap 'exit 143' TERM

    # The object stores take longest, so they start side by side.
    launch_object_store s3
    [[ $storage != s3 ]] || launch_object_store broker-store
    create_postgres
    create_bucket s3 mmsc
    write_exports
    [[ $storage != s3 ]] || create_bucket broker-store tansu
    if [[ $storage != outside ]]; then
        start_broker
        echo "export MMSC_SERVICES_BROKER=127.0.0.1:$(port broker)" >>"$dir/env"
    fi
    umask "$users_umask"
}

down() {
    # Only a folder that `up` has filled is ever deleted.
    [[ -O $dir && -e $dir/first-port ]] || return 0
    local record
    stop_postgres
    for record in "$dir"/pids/*; do
        end_abruptly "${record##*/}"
    done
    remove_object_store_sockets
    rm -rf "$dir"
}

require_service() {
    [[ $1 =~ ^(broker|postgres|s3)$ ]] || usage
    [[ -O $dir && -e $dir/env ]] || fail "nothing is up in $dir"
    case $1:$(broker_storage) in
    broker:outside) fail "the broker is the one in MMSC_TEST_KAFKA, which this script does not control" ;;
    broker:memory) fail "the broker would lose its topics: bring it up with MMSC_BROKER_STORAGE=s3" ;;
    esac
}

load_exports() {
    # shellcheck source=/dev/null
    source "$dir/env"
}

command=${1:-}
shift || usage
if [[ $command == test && -z ${MMSC_SERVICES_DIR:-} ]]; then
    MMSC_SERVICES_DIR=$(mktemp -d -t mmsc-services.XXXXXX)
fi
dir=$(realpath -m "${MMSC_SERVICES_DIR:-${TMPDIR:-/tmp}/mmsc-services-$UID}")
users_umask=$(umask)

case $command:$# in
up:0)
    up
    trap - EXIT
    cat "$dir/env"
    ;;
down:0)
    down
    ;;
kill:1)
    require_service "$1"
    end_abruptly "$1"
    ;;
start:1)
    require_service "$1"
    is_running "$1" || "start_$1"
    ;;
test:*)
    cd "$root"
    cluster_suite "$@"
    ;;
try:0)
    build_mmsc
    up
    load_exports
    start_mmsc
    trap - EXIT
    explain_mmsc
    ;;
*)
    usage
    ;;
esac
