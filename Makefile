PYTHON ?= python3
BIN := .venv/bin
QUICK := tests/formats tests/streams tests/stats tests/results/test_result.py \
	tests/adapters/test_seeding.py tests/studies/test_compare.py tests/datafiles \
	tests/compiler/test_engine.py
README_EXAMPLE := 'tests/test_manual.py::test_the_examples_print_what_the_page_shows[README.md]'
ON_WINDOWS := $(README_EXAMPLE) tests/platforms tests/models/test_kernels.py
ON_ARM := tests/platforms/test_bits.py::test_a_model_has_pythons_bits_when_fresh_and_when_cached \
	'tests/models/test_queues.py::test_the_table_shows_the_exact_mean_of_a_finite_run[fifo]'
CONDA_CREATE := micromamba create --quiet --yes --channel conda-forge --prefix
INSTALL_WHEELS := .venv/tools/bin/uv pip install --quiet --only-binary :all: --python $(PYTHON) \
	--python-version 3.12 --requirements pyproject.toml --extra test

.PHONY: run test test-slow test-cluster test-lowest test-wheels test-windows test-arm lint docs docs-serve

run: .venv/installed
	$(BIN)/distsim run experiments/first_25_customers.toml

# The tests start many interpreters, which need not each compile the package.
test: .venv/installed-test
	$(BIN)/python -m compileall -q distsim
	$(BIN)/python -m pytest -q -n 2 -m "not slow"

test-slow: .venv/installed-test
	$(BIN)/python -m pytest -q -n 2 -m slow

# A real SLURM, Grid Engine and sshd, in a network namespace that has only loopback. It needs root,
# and the Debian packages that .ci/run lists.
test-cluster: .venv/installed-test .venv/older/installed $(if $(shell command -v micromamba),.venv/other/installed)
	unshare --net --mount $(BIN)/python -m pytest -q tests/cluster $(ARGS)

# Whether the releases that an installer would pick have wheels, on each system and Python. It needs
# micromamba.
test-wheels: .venv/tools/bin/uv
	UV=.venv/tools/bin/uv tests/platforms/wheels.sh

# Windows' own Python under Wine, in a network namespace that has only loopback. It needs an x86-64
# Linux, root, micromamba, and Debian's wine, wine64 and iproute2.
test-windows: .venv/windows/installed
	unshare --net tests/platforms/windows/python.sh -m pytest -q $(or $(ARGS),$(ON_WINDOWS))

# Arm Linux's Python under qemu, which is slow, so it gets a few tests that need no cluster. It
# needs Linux, micromamba, and Debian's qemu-user-static.
test-arm: .venv/arm/installed
	tests/platforms/arm/python.sh -m pytest -q $(or $(ARGS),$(ON_ARM))

# A quick suite on the oldest release of each dependency that pyproject.toml allows.
test-lowest: | $(BIN)/pip
	$(PYTHON) -m venv .venv/lowest
	sed -n '/^dependencies/,/^]/s/ *"\([^;]*\)>=\([^;]*\)",/\1==\2.*/p' pyproject.toml > .venv/lowest/pins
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
	$(CONDA_CREATE) $(CURDIR)/.venv/other python=3.14 pip
	.venv/other/bin/python -m pip install --quiet --editable .
	@touch $@

# Older libraries for a worker. They are not made for the newest Pythons, on which their test is skipped.
.venv/older/installed: | $(BIN)/pip
	mkdir -p .venv/older
	-$(BIN)/python -m pip install --quiet --only-binary :all: --target .venv/older/site-packages "numba==0.61.*" "numpy==2.2.*"
	@touch $@

# uv installs wheels for another system by that system's markers, where pip would go by this one's.
.venv/tools/bin/uv:
	$(CONDA_CREATE) $(CURDIR)/.venv/tools uv actionlint

# Later releases of cryptography call a function of Windows that Wine 8 lacks.
.venv/windows/installed: pyproject.toml .venv/tools/bin/uv
	$(CONDA_CREATE) $(CURDIR)/.venv/windows/python --platform win-64 python=3.12
	$(INSTALL_WHEELS) --python-platform windows --target .venv/windows/python/Lib/site-packages \
		"cryptography==42.*"
	@touch $@

.venv/arm/installed: pyproject.toml .venv/tools/bin/uv
	$(CONDA_CREATE) $(CURDIR)/.venv/arm --platform linux-aarch64 python=3.12 sysroot_linux-aarch64
	$(INSTALL_WHEELS) --python-platform aarch64-manylinux_2_28 \
		--target .venv/arm/lib/python3.12/site-packages
	@touch $@
