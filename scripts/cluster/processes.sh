# shellcheck shell=bash disable=SC2154 # dir is set by cluster.sh
# The ports and background processes of the run in $dir.

readonly PORTS_PER_RUN=32
readonly READY_SECONDS=120

fail() {
    echo "cluster.sh: $*" >&2
    exit 1
}

# Takes a block in which nothing listens. It lies below the ephemeral range, so that no
# outgoing connection takes the port of a service while that is down.
choose_ports() {
    local lowest=10000 highest=19999 first _
    for _ in {1..100}; do
        first=$((lowest + SRANDOM % ((highest - lowest) / PORTS_PER_RUN) * PORTS_PER_RUN))
        if [[ -z $(ss -Hltn "sport >= :$first and sport < :$((first + PORTS_PER_RUN))") ]]; then
            echo "$first" >"$dir/first-port"
            return
        fi
    done
    fail "no $PORTS_PER_RUN free ports in a row between $lowest and $highest"
}

# An object store takes eight ports, and the mmsc processes take the rest.
port() {
    local -A offsets=([broker]=0 [postgres]=1 [s3]=2 [broker-store]=10 [mmsc]=18)
    echo $(($(<"$dir/first-port") + ${offsets[$1]}))
}

# When a live process began. With its ID this tells it from a later one with the same ID.
start_time() {
    local stat fields
    read -r stat 2>/dev/null <"/proc/$1/stat" || return 1
    read -ra fields <<<"${stat##*) }"
    # The first thread of a dying process is a zombie while the others still hold its files.
    [[ ${fields[0]} != Z || ${fields[17]} -gt 1 ]] && echo "${fields[19]}"
}

# launch NAME COMMAND...: runs it in a session of its own, so that it outlives this script.
launch() {
    local name=$1
    shift
    (cd "$dir" && exec setsid "$@") </dev/null >>"$dir/logs/$name.log" 2>&1 &
    echo "$! $(start_time $!)" >"$dir/pids/$name"
    disown
}

process_id() {
    cut -d ' ' -f 1 "$dir/pids/$1"
}

is_running() {
    local id began
    [[ -e $dir/pids/$1 ]] && read -r id began <"$dir/pids/$1" &&
        [[ -n $began && $(start_time "$id") == "$began" ]]
}

# await NAME COMMAND...: waits until the command succeeds.
await() {
    local name=$1 deadline=$((SECONDS + READY_SECONDS))
    shift
    until "$@" &>/dev/null; do
        if ! is_running "$name" || ((SECONDS > deadline)); then
            tail -n 30 "$dir/logs/$name.log" >&2
            fail "$name did not become ready; its log ends as above"
        fi
        sleep 0.1
    done
}

# Kills a process and its children, as the loss of its machine would, and waits for their end.
end_abruptly() {
    is_running "$1" || return 0
    local parent id family
    parent=$(process_id "$1")
    # Stopped first, so that it starts no child after they are listed.
    kill -STOP "$parent" 2>/dev/null || return 0
    mapfile -t family < <(pgrep --parent "$parent")
    family+=("$parent")
    kill -KILL "${family[@]}" 2>/dev/null || true
    for id in "${family[@]}"; do
        while start_time "$id" >/dev/null; do sleep 0.02; done
    done
}
