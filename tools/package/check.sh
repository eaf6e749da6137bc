#!/usr/bin/env bash
# Unpacks the tarball and the .deb that build.sh left in DIR, and tries what they hold, away from
# the checkout. It installs nothing.
#
#   tools/package/check.sh DIR
#
# It needs Debian's curl, man-db and systemd.
set -euo pipefail
trap 'echo "$0:$LINENO: failed: $BASH_COMMAND" >&2' ERR
set -E

files=$(realpath "${1:?name the folder that holds the packages}")
work=$(mktemp -d)
server=
trap '[[ -z $server ]] || kill "$server"; rm -rf "$work"' EXIT
cd "$work"

(cd "$files" && sha256sum --check --quiet SHA256SUMS)
{ read -r _ tarball && read -r _ deb; } <"$files/SHA256SUMS"
mkdir -p tarball/usr/local
tar -xf "$files/$tarball" -C tarball/usr/local --strip-components=1
dpkg -x "$files/$deb" deb
dpkg -e "$files/$deb" control

# Serves with the packaged settings, apart from the folder and the port.
try_server() {
    labeldex serve --config "$1" --data index --listen 127.0.0.1:0 2>server.log &
    server=$!
    local url=
    for _ in {1..600}; do
        url=$(sed -n 's/.*listening url=\([^ ]*\).*/\1/p' server.log)
        [[ -z $url ]] || break
        kill -0 "$server" || { cat server.log >&2 && false; }
        sleep 0.1
    done
    [[ $(curl -fsS "$url/api/v1/label/job/values") == *'["api","checkout","db"]'* ]]
    [[ $(curl -fsS "$url/") == *'<title>'* ]]
    kill "$server"
    wait "$server"
    server=
}

# The programs name the source files of their panics, and so most of the crates that they hold.
try_licences() {
    local notices=$1/share/doc/labeldex/THIRD-PARTY-LICENSES held listed missing
    held=$(grep -haoP '/registry/src/[^/]+/\K[\w.+-]+(?=/)' "$1"/bin/* | sort -u)
    listed=$(sed -n 's/^=== \(.*\) v/\1-/p' "$notices" | sort)
    missing=$(comm -23 <(echo "$held") <(echo "$listed"))
    [[ -z $missing ]] || { echo "these have no licence in the package: $missing" >&2 && false; }
    grep -q 'Permission is hereby granted' "$notices"
    grep -q 'Redistribution and use in source and binary forms' "$notices"
}

# Tries the files under $1, which stands for the root, with the prefix $2 and the settings $3.
try() {
    local top=$work/$1 prefix=$work/$1$2 program
    local PATH=$prefix/bin:$PATH
    rm -rf index
    labeldex load --data index "$prefix/share/doc/labeldex/docs/sample.prom" 2>/dev/null
    [[ $(labeldex query --data index --count up) == 4 ]]
    labeldex-inspect verify index &>/dev/null
    try_server "$top$3"
    try_licences "$prefix"

    for program in labeldex labeldex-inspect; do
        [[ $(command -v "$program") == "$prefix/bin/$program" ]]
        bash -ec 'source "$0"; complete -p "$1"' \
            "$prefix/share/bash-completion/completions/$program" "$program" >/dev/null
        [[ -s $prefix/share/fish/vendor_completions.d/$program.fish ]]
        grep -q "^#compdef $program" "$prefix"/share/zsh/*/"_$program"
    done
    [[ $(LC_ALL=C man -M "$prefix/share/man" labeldex-serve) == *LABELDEX_MAX_SERIES* ]]
    [[ $(LC_ALL=C man -M "$prefix/share/man" labeldex-inspect) == *verify* ]]

    # The unit's program must exist under this root. Lesser faults are only printed.
    local faults
    faults=$(systemd-analyze verify --root="$top" --man=no --recursive-errors=no \
        labeldex.service 2>&1) || faults+=" (failed)"
    [[ -z $faults ]] || { echo "$faults" >&2 && false; }
    mkdir -p "$top/etc"
    [[ $(systemd-sysusers --root="$top" --dry-run 2>&1) == *"Creating user 'labeldex'"* ]]
}

try tarball /usr/local /usr/local/share/doc/labeldex/labeldex.toml
try deb /usr "$(<control/conffiles)"
(cd deb && md5sum --check --quiet ../control/md5sums)
for script in control/{postinst,prerm,postrm}; do
    [[ -x $script ]]
    sh -n "$script"
done
[[ $(dpkg -f "$files/$deb" Depends) == *libc6* ]]
echo "$tarball and $deb work"
