#!/usr/bin/env bash
# Prints the licences and notices of the crates that the two programs are built from.
#
#   tools/package/licences.sh [--features LIST | --all-features]
set -euo pipefail
export LC_ALL=C
cd "$(dirname "$0")/../.."

host=$(rustc -vV | sed -n 's/^host: //p')
# Macros and build scripts leave none of their own code in the programs.
crates=$(cargo tree --locked -p labeldex -p labeldex-inspect "$@" --edges normal,no-proc-macro \
    --prefix none --format '{p}|{l}|{r}|' | grep -vE '^(labeldex|$)' | sed 's/| (\*)$/|/' | sort -u)
folders=$(cargo metadata --locked --format-version 1 --filter-platform "$host" "$@" |
    grep -oP '"manifest_path":"\K[^"]+(?=/Cargo.toml")')

# Sets `folder` and `files` for a crate given as "NAME vVERSION". Bundled code has files of its own.
find_files() {
    folder=$(grep -xP ".*/\Q${1/ v/-}\E" <<<"$folders") ||
        { echo "error: cargo has no folder for $1" >&2 && exit 1; }
    mapfile -t files < <(find "$folder" -type f -regextype posix-extended \
        -iregex '.*/((un)?licen[cs]e|copying|copyright|notice)[^/]*' ! -name '*.rs' -printf '%P\n' | sort)
}

# Many crates share a text, which is printed only the first time.
declare -A first_seen
print_files() {
    local file sum
    for file in "${files[@]}"; do
        sum=$(tr -d '[:space:]' <"$folder/$file" | md5sum)
        if [[ -v first_seen[$sum] ]]; then
            printf '\n--- %s: the same as %s\n' "$file" "${first_seen[$sum]}"
        else
            first_seen[$sum]="$file of $1"
            printf '\n--- %s\n\n%s\n' "$file" "$(<"$folder/$file")"
        fi
    done
}

echo "labeldex and labeldex-inspect hold code from these crates, under their authors' terms."
while IFS='|' read -r crate licence repository _; do
    printf '\n\n=== %s\n%s\n%s\n' "$crate" "$licence" "$repository"
    find_files "$crate"
    if ((${#files[@]})); then
        print_files "$crate"
    elif [[ $licence == *Apache-2.0* && $licence != *AND* ]]; then
        printf '\nIt comes without a text, and is used under Apache-2.0: see LICENSE-APACHE.\n'
    else
        # The texts may have been packaged only with another crate of its repository.
        while IFS='|' read -r sibling _ && ((!${#files[@]})); do
            find_files "$sibling"
            print_files "$sibling"
        done < <(grep -F "|$licence|${repository:-none}|" <<<"$crates")
        ((${#files[@]})) || { echo "error: $crate has no text for $licence" >&2 && exit 1; }
    fi
done <<<"$crates"
