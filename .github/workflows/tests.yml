name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  suite:
    name: ${{ matrix.system }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: ubuntu-latest, python: "3.11" }
          - { system: ubuntu-latest, python: "3.14" }
          - { system: ubuntu-24.04-arm, python: "3.12" }
          - { system: macos-latest, python: "3.13" }
          - { system: macos-15-intel, python: "3.12" }
          - { system: windows-latest, python: "3.12" }
    env:
      # Some tests read files without naming an encoding. `make test-windows` uses Windows' own.
      PYTHONUTF8: "1"
    steps:
      - name: Keep the line endings of the files
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: pyproject.toml
      - name: Install
        run: python -m pip install --editable ".[test]"
      - name: Quick tests
        run: python -m pytest -q -n 2 -m "not slow"
      - name: Slow tests
        if: ${{ !cancelled() }}
        run: python -m pytest -q -n 2 -m slow

  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint docs
