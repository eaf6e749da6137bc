#!/usr/bin/env bash
# Builds a release for this machine's architecture: a tarball, a .deb and their checksums.
#
#   tools/package/build.sh [--out DIR] [--features LIST | --binaries DIR]
#
# --out       Where they go; target/release-files by default.
# --features  Cargo features beyond the default ones, as in s3,cassandra.
# --binaries  Packages the labeldex and labeldex-inspect in DIR, and builds nothing. Their features
#             are unknown, so the licences of every feature's crates go with them.
#
# It needs Debian's dpkg-dev. MAINTAINER is the .deb's maintainer, as in "Name <address>".
set -euo pipefail
umask 022

here=$(cd "$(dirname "$0")" && pwd)
root=$(cd "$here/../.." && pwd)
target=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")
programs=(labeldex labeldex-inspect)

fail() {
    echo "error: $*" >&2
    exit 2
}

out=$target/release-files features='' binaries=''
while (($#)); do
    case $1/$# in
    -h/* | --help/*) sed -n '2,/^set /s/^# \?//p' "$0" && exit ;;
    --out/1 | --features/1 | --binaries/1) fail "$1 needs a value" ;;
    --out/*) out=$(realpath -m "$2") ;;
    --features/*) features=$2 ;;
    --binaries/*) binaries=$(realpath -m "$2") ;;
    *) fail "unknown argument $1; see --help" ;;
    esac
    shift 2
done
[[ -z $features || -z $binaries ]] || fail "--binaries builds nothing, so it takes no --features"
command -v dpkg-shlibdeps >/dev/null || fail "install Debian's dpkg-dev"

cd "$root"
chosen=(--all-features)
if [[ -z $binaries ]]; then
    chosen=(--features "$features")
    cargo build --locked --release --target-dir "$target" -p labeldex -p labeldex-inspect "${chosen[@]}"
    binaries=$target/release
fi
for program in "${programs[@]}"; do
    [[ -x $binaries/$program ]] || fail "$binaries has no $program"
done
read -r _ version < <("$binaries/labeldex" --version)
[[ $("$binaries/labeldex-inspect" --version) == "labeldex-inspect $version" ]] ||
    fail "the programs in $binaries are of different versions"

# With the commit's time on every file, the same binaries give the same archives.
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"

# Fills a folder that is laid out as /usr is.
stage() {
    local share=$1/share doc=$1/share/doc/labeldex program
    mkdir -p "$1/bin" "$doc/format" \
        "$share"/{bash-completion/completions,fish/vendor_completions.d,zsh/site-functions}
    for program in "${programs[@]}"; do
        local run=$1/bin/$program
        install --strip "$binaries/$program" "$run"
        "$run" completions bash >"$share/bash-completion/completions/$program"
        "$run" completions fish >"$share/fish/vendor_completions.d/$program.fish"
        "$run" completions zsh >"$share/zsh/site-functions/_$program"
        "$run" man-pages "$share/man/man1"
    done
    gzip -9n "$share"/man/man1/*
    install -Dm644 "$here/labeldex.service" "$1/lib/systemd/system/labeldex.service"
    install -Dm644 "$here/labeldex.sysusers" "$1/lib/sysusers.d/labeldex.conf"
    cp -r --no-preserve=mode README.md LICENSE-* docs "$here/labeldex.toml" "$doc"
    cp -r --no-preserve=mode format/README.md format/spec "$doc/format"
    "$here/licences.sh" "${chosen[@]}" >"$doc/THIRD-PARTY-LICENSES"
    # A toolchain from rustup has these notices; a distribution's may not.
    local rust_notices
    rust_notices=$(rustc --print sysroot)/share/doc/rust/COPYRIGHT-library.html
    if [[ -f $rust_notices ]]; then
        install -m644 "$rust_notices" "$doc/THIRD-PARTY-LICENSES-rust.html"
    else
        echo "warning: the licences of Rust's library are left out: there is no $rust_notices" >&2
    fi
}

# Takes over the staged folder.
build_deb() {
    local top=$work/deb architecture libraries
    mkdir -p "$top/DEBIAN" "$work/debian"
    mv "$1" "$top/usr"
    mv "$top/usr/share/zsh/"{site-functions,vendor-completions}
    install -Dm644 "$here/labeldex.toml" "$top/etc/labeldex/labeldex.toml"
    cat LICENSE-MIT - >"$top/usr/share/doc/labeldex/copyright" <<<$'\n'"Or, at your option, the \
Apache License 2.0, in /usr/share/common-licenses/Apache-2.0. For the code of others, see \
THIRD-PARTY-LICENSES beside this file."

    # dpkg-shlibdeps runs only in what looks like a source package.
    touch "$work/debian/control"
    libraries=$(cd "$work" && dpkg-shlibdeps -O "$top"/usr/bin/*)
    architecture=$(dpkg --print-architecture)
    # In Debian's order, 1.0.0~rc.1 comes before 1.0.0.
    local control deb_version=${version/-/'~'}
    control=$(<"$here/deb/control")
    control=${control/@VERSION@/"$deb_version"}
    control=${control/@ARCHITECTURE@/"$architecture"}
    control=${control/@MAINTAINER@/"${MAINTAINER:-The labeldex authors}"}
    control=${control/@SIZE@/"$(du -sk --apparent-size "$top" | cut -f1)"}
    echo "${control/@LIBRARIES@/"${libraries#shlibs:Depends=}"}" >"$top/DEBIAN/control"
    install -m644 "$here/deb/conffiles" "$top/DEBIAN"
    install "$here"/deb/{postinst,prerm,postrm} "$top/DEBIAN"
    (cd "$top" && find usr -type f -print0 | LC_ALL=C sort -z | xargs -0 md5sum >DEBIAN/md5sums)

    deb=labeldex_${deb_version}_$architecture.deb
    dpkg-deb --root-owner-group -Zgzip -z6 --build "$top" "$out/$deb" >/dev/null
}

# The tarball is for /usr/local.
build_tarball() {
    local name
    name=labeldex-$version-$(uname -m)-linux
    cp -r "$1" "$work/$name"
    sed -i 's|=/usr/bin/|=/usr/local/bin/|' "$work/$name/lib/systemd/system/labeldex.service"
    tarball=$name.tar.gz
    tar -C "$work" --sort=name --mtime="@$SOURCE_DATE_EPOCH" --owner=0 --group=0 --numeric-owner \
        -c "$name" | gzip -n >"$out/$tarball"
}

stage "$work/staged"
build_tarball "$work/staged"
build_deb "$work/staged"
(cd "$out" && sha256sum "$tarball" "$deb" >SHA256SUMS)
printf '%s\n' "$out/$tarball" "$out/$deb" "$out/SHA256SUMS"
