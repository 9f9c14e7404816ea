#!/bin/sh
# Checks that installing distsim compiles nothing, on each system and Python that it supports.
# An installer picks the newest releases that pyproject.toml allows, with wheels or without.
set -eu
cd "$(dirname "$0")/../.."
status=0
for system in x86_64-apple-darwin aarch64-apple-darwin x86_64-pc-windows-msvc \
    x86_64-manylinux_2_28 aarch64-manylinux_2_28; do
    for python in 3.11 3.12 3.13 3.14; do
        resolve="${UV:-uv} pip compile --quiet --python-platform $system --python-version $python"
        picked=$($resolve pyproject.toml)
        if echo "$picked" | $resolve --only-binary :all: - >/dev/null; then
            echo "$system, Python $python: all wheels"
        else
            echo "$system, Python $python: FAILED"
            status=1
        fi
    done
done
exit $status
