# What a reader of the manual does besides typing its commands. Each page's script starts with this,
# in namespaces of its own: it has every port, reaches no other machine, and leaves no process.
set -eEuo pipefail
trap 'echo "the block at line $line failed: $BASH_COMMAND" >&2; tail -n 20 ./*.log 2>/dev/null' ERR
line=0
server=

ip link set lo up
mount -t tmpfs scratch /var/lib

fail() {
    echo "$*" >&2
    return 1
}

# Waits until the file $2 of the process $1 has the text $3.
await() {
    until grep -qs "$3" "$2"; do
        kill -0 "$1" 2>/dev/null || return 1
        sleep 0.05
    done
}

stop_server() {
    if [[ -n $server ]]; then
        kill "$server"
        wait "$server"
        server=
    fi
}

# Runs a server as if in another terminal, in place of the one before, until it prints $1.
start_server() {
    stop_server
    rm -f server.log
    command "${@:2}" >server.log 2>&1 &
    server=$!
    await "$server" server.log "$1"
}

# An example that finds nothing shows nothing.
labeldex() {
    case $1 in
    serve) start_server listening "$LABELDEX" "$@" ;;
    query | find | names | labels | values | tenants)
        "$LABELDEX" "$@" | tee answer.txt
        [[ -s answer.txt ]] || fail "nothing was found"
        ;;
    *) "$LABELDEX" "$@" ;;
    esac
}

curl() {
    command curl --silent --show-error --fail-with-body "$@" | tee answer.txt
    ! grep -qE '^\[\]$|"data":\[\]' answer.txt || fail "nothing was found"
}

tools/local-cluster.sh() {
    start_server 'The cluster is up' "$ROOT/tools/local-cluster.sh" "$@"
}

vmagent() {
    command vmagent "$@" >vmagent.log 2>&1 &
    await $! vmagent.log 'started vmagent'
}

# `cargo run ... -- ARGUMENTS` runs the binary under test.
cargo() {
    [[ $1 == run ]]
    while [[ $1 != -- ]]; do shift; done
    labeldex "${@:2}"
}

# Runs $1, and compares what it prints with $2.
prints() {
    local printed
    printed=$(eval "$1")
    [[ $printed == "$2" ]] || fail "$1 printed: $printed"
}

# Starts a server with the settings file $1, among files of the names that the manual uses.
try_settings() {
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost \
        -out chain.pem -keyout key.pem 2>/dev/null
    cp chain.pem cassandra-ca.pem
    echo 'a secret of some length' | tee agents.txt >cassandra.txt
    grep -q '^data ' "$1" || local -x LABELDEX_DATA=index
    # A build without a store's driver says so once it has accepted the file.
    if ! labeldex serve --config "$1"; then
        server=
        grep -qE 'features? `?(cassandra|bigtable)' server.log
    fi
    stop_server
}

# Each line of $1 is a selector, though it need not match anything.
try_selectors() {
    while read -r selector; do
        "$LABELDEX" query --data index "$selector"
    done <"$1"
}
