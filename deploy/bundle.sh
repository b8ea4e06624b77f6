#!/usr/bin/env bash
# usage: bundle.sh FILE.tar.gz
#
# Packs manetd, its libraries and the installer, for nodes with no internet. It is all pure Python,
# so one bundle serves every processor. The same inputs give the same bytes.
set -euo pipefail
[ $# = 1 ] || { echo "usage: ${0##*/} FILE.tar.gz" >&2; exit 2; }
source=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

python=${PYTHON:-python3}
if ! "$python" -m pip --version >/dev/null 2>&1; then
    "$python" -m venv "$work/venv" >&2 || { echo "sudo apt install python3-venv" >&2; exit 1; }
    python=$work/venv/bin/python
fi

# From a copy, because building leaves files behind.
bundle=$work/manetd-bundle
mkdir "$work/source" "$bundle"
cp -rL "$source"/{manetd,pyproject.toml,README.md} "$work/source"
install=("$python" -m pip install --quiet --disable-pip-version-check --no-compile --target "$bundle/lib")
"${install[@]}" --no-deps "$work/source" >&2

# psutil is compiled, and serves only laptops. Of the others, pip may take only what runs on any
# processor under the oldest Python that a node may have, whatever this machine has.
sed -n '/extra ==/d; /^Requires-Dist: psutil/d; s/^Requires-Dist: //p' \
    "$bundle"/lib/manetd-*.dist-info/METADATA >"$work/requirements.txt"
rm -r "${bundle:?}/lib/bin"
"${install[@]}" --only-binary :all: --platform any --abi none --python-version 3.11 \
    --requirement "$work/requirements.txt" >&2

# These name the folder that we built in.
rm -rf "$bundle"/lib/{bin,share} "$bundle"/lib/*.dist-info/{RECORD,direct_url.json}
mkdir "$bundle/deploy"
cp "$source"/deploy/{install,uninstall,common,interface_names,further_interfaces}.sh "$bundle/deploy"
cp -r "$source/systemd" "$bundle"
tar -C "$work" --sort=name --mtime=@946684800 --owner=0 --group=0 --mode=a+rX,go-w -c manetd-bundle |
    gzip -n >"$1"
