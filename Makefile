PYTHON ?= python3
BIN := .venv/bin
QUICK := tests/formats tests/streams tests/stats tests/results/test_result.py \
	tests/adapters/test_seeding.py tests/studies/test_compare.py tests/datafiles \
	tests/compiler/test_engine.py

.PHONY: run test test-slow test-cluster test-lowest lint docs docs-serve

run: .venv/installed
	$(BIN)/distsim run experiments/first_25_customers.toml

# The tests start many interpreters, which need not each compile the package.
test: .venv/installed-test
	$(BIN)/python -m compileall -q distsim
	$(BIN)/python -m pytest -q -n 2 -m "not slow"

test-slow: .venv/installed-test
	$(BIN)/python -m pytest -q -n 2 -m slow

# A real SLURM and sshd, in a network namespace that has only loopback. It needs root, and Debian's
# slurmctld, slurmd, slurm-client, munge, openssh-server and iproute2.
test-cluster: .venv/installed-test $(if $(shell command -v micromamba),.venv/other/installed)
	unshare --net --mount $(BIN)/python -m pytest -q tests/cluster $(ARGS)

# A quick suite on the oldest release of each dependency that pyproject.toml allows.
test-lowest: | $(BIN)/pip
	$(PYTHON) -m venv .venv/lowest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2.*/p' pyproject.toml > .venv/lowest/pins
	.venv/lowest/bin/python -m pip install --quiet -c .venv/lowest/pins -e . hypothesis pytest pytest-xdist
	.venv/lowest/bin/python -m pytest -q -n 2 $(QUICK)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for system in linux darwin win32; do $(BIN)/mypy --platform $$system || exit; done
	$(BIN)/lint-imports

# The manual as a site, in site/. mkdocstrings lays out signatures with the ruff on the PATH.
docs: .venv/installed-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" mkdocs build --strict

docs-serve: .venv/installed-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" mkdocs serve

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "distsim needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-test: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	@touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	@touch $@ .venv/installed

.venv/other/installed: pyproject.toml | $(BIN)/pip
	micromamba create --quiet --yes --prefix $(CURDIR)/.venv/other --channel conda-forge python=3.14 pip
	.venv/other/bin/python -m pip install --quiet --editable .
	@touch $@
