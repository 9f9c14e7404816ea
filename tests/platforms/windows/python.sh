#!/bin/sh
# Runs Windows' Python under Wine, on this checkout. `make test-windows` installs that Python, and
# calls this in a new network namespace, where loopback is the only interface and is still down.
set -eu
for program in wine wineserver ip; do
    command -v $program >/dev/null || { echo "$0 needs the program $program." >&2; exit 1; }
done
here=$(cd "$(dirname "$0")" && pwd)
project=$(cd "$here/../../.." && pwd)
home=$(cd "$project/.venv/windows" && pwd -P)

ip link set lo up
export WINEPREFIX="$home/wine" WINEDEBUG=-all
# Microsoft's C runtime, which comes with this Python, takes the place of Wine's: its last bits are
# the ones that users get. The rest would ask to download Mono and Gecko, or debug a crash.
export WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml,winedbg.exe="
export WINEPATH="Z:$home/python;Z:$home/python/Library/bin"
trap 'wineserver --kill || true' EXIT  # only the server of this prefix
[ -d "$WINEPREFIX" ] || wine winecfg -v win10

# Wine shows the root folder as drive Z. The second folder holds sitecustomize.py.
printf 'Z:%s\n' "$project" "$here" > "$home/python/Lib/site-packages/distsim.pth"
wine "$home/python/python.exe" "$@"
