#!/bin/sh
# Downloads the Intel and Freiburg 079 logs and checks them. See README.md beside this script.
set -eu

usage="usage: $0 [--campus] [--source URL] [FOLDER]"
source=https://raw.githubusercontent.com/acschaefer/ple/cfcb5a7f12a793b616357381a688cfcc26eed347/data/carmen
folder=$(dirname "$0")/carmen
campus=false

fail() {
    echo "error: $1" >&2
    exit "${2:-1}"
}

while [ $# -gt 0 ]; do
    case $1 in
        --campus) campus=true ;;
        --source) [ $# -gt 1 ] || fail "$usage" 2; source=${2%/}; shift ;;
        -h | --help) echo "$usage"; exit ;;
        -*) fail "$usage" 2 ;;
        *) folder=$1 ;;
    esac
    shift
done

sha256() {
    if command -v sha256sum > /dev/null; then sha256sum; else shasum -a 256; fi < "$1" | cut -d ' ' -f 1
}

download() {
    if command -v curl > /dev/null; then
        curl --fail --silent --show-error --location --retry 2 --output "$2" "$1"
    else
        python3 -c 'import sys, urllib.request; urllib.request.urlretrieve(*sys.argv[1:])' "$1" "$2"
    fi
}

fetch() {
    if [ ! -f "$folder/$1" ] || [ "$(sha256 "$folder/$1")" != "$2" ]; then
        download "$source/$1" "$partial" ||
            fail "cannot download $source/$1; check the network, or name a mirror with --source"
        found=$(sha256 "$partial")
        [ "$found" = "$2" ] ||
            fail "$source/$1 has SHA-256 $found instead of $2; try again, or name a mirror with --source"
        mv "$partial" "$folder/$1"
    fi
    echo "$folder/$1"
}

mkdir -p "$folder"
partial=$folder/.partial.$$
trap 'rm -f "$partial"' EXIT

fetch intel-corrected.log.gz 71bef16e9926506cf7417995ef35ace09dbd5de067fd042a3aab85188b5480dc
fetch freiburg-079-corrected.log.gz 0631d30baf4b9d1d209af47da9096e876e1b4cb3d5a2d68ef9c39c5a2360a466
if $campus; then
    fetch freiburg-campus-corrected.log.gz 534fae978c3a28fd9994c9b3327a36a2752df8339e232b9b70f96f67f76341b0
fi

# Intel with each pose one scan late. The first scan keeps its own.
gzip -dc "$folder/intel-corrected.log.gz" | awk '$1 == "FLASER" {
    for (i = 3; i <= 5; i++) {
        own = $($2 + i)
        if (i in previous) $($2 + i) = previous[i]
        previous[i] = own
    }
    print
}' | gzip -n > "$partial"
mv "$partial" "$folder/intel-lag1-derived.log.gz"
echo "$folder/intel-lag1-derived.log.gz"
