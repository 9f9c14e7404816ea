#!/bin/sh
# Runs Arm Linux's Python under qemu, on this checkout. `make test-arm` installs that Python.
set -eu
command -v qemu-aarch64-static >/dev/null || { echo "$0 needs qemu-aarch64-static." >&2; exit 1; }
here=$(cd "$(dirname "$0")" && pwd)
project=$(cd "$here/../../.." && pwd)
home=$(cd "$project/.venv/arm" && pwd -P)

echo "$project" > "$home/lib/python3.12/site-packages/distsim.pth"
export QEMU_LD_PREFIX="$home/aarch64-conda-linux-gnu/sysroot"
# The kernel cannot start an Arm program itself, so new Pythons are started through this script.
export PYTHONHOME="$home" PYTHONEXECUTABLE="$here/python.sh"
exec qemu-aarch64-static -cpu neoverse-n1 "$home/bin/python3.12" "$@"
