#!/bin/sh
# Unpacks the servers and clients that the tests and benchmarks run beside labeldex. It installs no
# service and needs no root, only Debian's package lists (apt-get update). Running it again is free.
#
#   export PEER_PROGRAMS=$(tools/peers/install.sh)
#
# The folder is $PEER_PROGRAMS if that is set. The programs are then in its bin/: prometheus,
# promtool, influxd, influx, victoria-metrics, vmagent, graphite-web, fish, zsh, and python with the
# influxdb client.
set -eu

scripts=$(cd "$(dirname "$0")" && pwd)
peers=${PEER_PROGRAMS:-${XDG_CACHE_HOME:-$HOME/.cache}/labeldex/peers}
mkdir -p "$peers/bin" "$peers/done"
cd "$peers"
peers=$PWD
exec 9>lock
flock 9

unpack() {
    [ -e "done/$1" ] && return
    rm -rf download
    mkdir download
    (cd download && apt-get -qq -o APT::Sandbox::User=root download "$1" >&2)
    dpkg -x download/*.deb root
    rm -r download
    touch "done/$1"
}

for package in prometheus influxdb influxdb-client victoria-metrics; do
    unpack "$package"
done
# Later Debian releases package promtool by itself.
[ -e root/usr/bin/promtool ] || unpack promtool

for program in prometheus promtool influxd influx victoria-metrics vmagent; do
    if [ ! -x "root/usr/bin/$program" ]; then
        echo "Debian's packages did not provide $program" >&2
        exit 1
    fi
    ln -sf "../root/usr/bin/$program" bin/
done

if [ ! -e done/venv ]; then
    python3 -m venv --clear venv
    venv/bin/pip install --quiet influxdb==5.3.2 >&2
    touch done/venv
fi
if [ ! -e done/grpc ]; then
    venv/bin/pip install --quiet grpcio==1.86.1 grpcio-tools==1.86.0 types-grpcio 'moto[server]==5.2.7' >&2
    touch done/grpc
fi
if [ ! -e done/cassandra-driver ]; then
    venv/bin/pip install --quiet cassandra-driver==3.30.1 >&2
    touch done/cassandra-driver
fi
# A symbolic link would take Python out of its environment.
printf '#!/bin/sh\nexec "%s/venv/bin/python" "$@"\n' "$peers" >bin/python
chmod +x bin/python

for package in graphite-web python3-django python3-django-tagging python3-asgiref python3-sqlparse \
    python3-pyparsing python3-tz python3-urllib3 python3-whisper python3-six; do
    unpack "$package"
done
cp "$scripts/graphite_web.py" .
printf '#!/bin/sh\nPYTHONPATH="%s" exec "%s/bin/python" "%s/graphite_web.py" "$@"\n' \
    "$peers/root/usr/lib/python3/dist-packages" "$peers" "$peers" >bin/graphite-web
chmod +x bin/graphite-web

for package in zsh zsh-common fish fish-common libpcre2-32-0; do
    unpack "$package"
done
libraries=$(dirname "$peers"/root/usr/lib/*/zsh)
printf '#!/bin/sh\nLD_LIBRARY_PATH="%s" exec "%s/root/usr/bin/fish" "$@"\n' \
    "$libraries" "$peers" >bin/fish
# zsh takes the place of its modules from no variable of the environment, so callers copy this one.
printf '#!/bin/sh\nZSH_MODULES="%s" FPATH="%s" exec "%s" "$@"\n' \
    "$(echo "$libraries"/zsh/*)" \
    "$(find "$peers/root/usr/share/zsh/functions" -type d | paste -sd:)" \
    "$(find "$peers/root" -type f -path '*/bin/zsh')" >bin/zsh
chmod +x bin/fish bin/zsh

echo "$peers"
