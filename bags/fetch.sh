#!/bin/sh
# Downloads sample logs and checks them. See README.md beside this script.
set -eu

usage="usage: $0 [--campus | --raw] [--source URL] [FOLDER]"
github=https://raw.githubusercontent.com
corrected=$github/acschaefer/ple/cfcb5a7f12a793b616357381a688cfcc26eed347/data/carmen
raw_logs=$github/MOLAorg/mola_test_datasets/13a2ed141116bc654e14ffca1d88fb740b3d1253/datasets/radish
relations=$github/xiaofeng419/SLAM-2D-LIDAR-SCAN/d469252f5b33e574bd239ad2625779497ac1d4cc/DataSet/RawData
mirror=
folder=
kind=carmen
campus=false

fail() {
    echo "error: $1" >&2
    exit "${2:-1}"
}

while [ $# -gt 0 ]; do
    case $1 in
        --campus) campus=true ;;
        --raw) kind=raw ;;
        --source) [ $# -gt 1 ] || fail "$usage" 2; mirror=${2%/}; shift ;;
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

# The id that git gives a file, which is a SHA-1.
blob_id() {
    git hash-object --no-filters "$1"
}

# fetch SOURCE NAME HASH [blob_id]
fetch() {
    address=${mirror:-$1}/$2
    hash=${4:-sha256}
    if [ ! -f "$folder/$2" ] || [ "$($hash "$folder/$2")" != "$3" ]; then
        download "$address" "$partial" ||
            fail "cannot download $address; check the network, or name a mirror with --source"
        found=$($hash "$partial")
        [ "$found" = "$3" ] ||
            fail "$address has ${4:-SHA-256} $found instead of $3; try again, or name a mirror with --source"
        mv "$partial" "$folder/$2"
    fi
    echo "$folder/$2"
}

# fetch_raw NAME HASH [blob_id]. The tests and the benchmark read the log as gzip.
fetch_raw() {
    log=$folder/$1.clf
    fetch "$raw_logs" "$1.clf.bz2" "$2" "${3:-}" > /dev/null
    if [ ! -f "$log.gz" ]; then
        bzip2 -dc "$log.bz2" > "$partial" || fail "cannot unpack $log.bz2; install bzip2"
        gzip -1n "$partial"
        mv "$partial.gz" "$log.gz"
    fi
    echo "$log.gz"
}

folder=${folder:-$(dirname "$0")/$kind}
mkdir -p "$folder"
partial=$folder/.partial.$$
trap 'rm -f "$partial" "$partial.gz"' EXIT

if [ $kind = raw ]; then
    fetch "$relations" intel.relations 330378f153eeae652d6756c1746f335801f66c3e097d90611548e6c4f593c359
    fetch_raw intel d9ce4addefc9405d5e78fd883d2214766552537d262009f8e6f0137885f9f72a
    fetch "$relations" fr079.relations 7e7f06b4aca455cb68f1f23d04e7c7316c5e17773e872734c860ed7a274cdfc7
    fetch_raw fr079 9c3930e17957889c24986390dc7fe3eeddd3d7019a8172085dbed8a28a0e6b77
    fetch "$raw_logs" aces.relations 11a15800a751b6f9413078a021d49c7cda85a768c2a465433b4fae7ef57b03d5
    fetch_raw aces b663e2976ed0621c2bec0cc20c4e7cc117b88db5bac6f921d3fbaa9685d2232a
    fetch_raw fr-clinic_robotlaser f1123753be7308178547d487df96dfc230669a55c21253c3225c7627b124d6d8
    fetch "$relations" mit-killian.relations 0b0f8dfc0746f9dee20b9d6d2a47a805674fd2f5be94f0ba11876bc6e97fab4b
    fetch_raw mit-killian 70bfd5a87928395b7b3c263fafaae7ca66dc8b46 blob_id
    exit
fi

fetch "$corrected" intel-corrected.log.gz 71bef16e9926506cf7417995ef35ace09dbd5de067fd042a3aab85188b5480dc
fetch "$corrected" freiburg-079-corrected.log.gz 0631d30baf4b9d1d209af47da9096e876e1b4cb3d5a2d68ef9c39c5a2360a466
if $campus; then
    fetch "$corrected" freiburg-campus-corrected.log.gz 534fae978c3a28fd9994c9b3327a36a2752df8339e232b9b70f96f67f76341b0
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
