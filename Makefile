# Every target does its own set-up. Choose the interpreter with `make PYTHON=/path/to/python ...`.
PYTHON ?= $(shell command -v python$$(cat .python-version 2>/dev/null || echo 3) || echo python3)
ADELIE_PYTHON ?= $(shell python3.12 -V >/dev/null 2>&1 && echo python3.12 || echo python3.11)
VENV ?= .venv
# Processes that run the tests, and more options for pytest, such as ARGS="-k plink".
JOBS ?= 3
ARGS ?=

BIN = $(VENV)/bin
LOWEST = $(VENV)-lowest
# An empty file records each thing that is installed.
HAS = $(VENV)/copuladask
PIP = $(BIN)/python -m pip --disable-pip-version-check
# Packages are installed uncompiled, so with this set every process would compile them again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help install develop tools kernels demo test test-slow test-lowest lint docs bench scale reading studies

help:
	@echo "make demo      fit a simulated table on a local Dask cluster"
	@echo "make install   put the copuladask command, with every reader, in $(BIN)"
	@echo "make test      run the tests"
	@echo "make test-slow     run the costly tests that make test leaves out"
	@echo "make test-lowest   run the tests on the lowest versions that pyproject.toml allows"
	@echo "make lint      check style, types and the layers"
	@echo "make docs      build the documentation site in build/docs"
	@echo "make bench     time each job beside its peer"
	@echo "make scale     measure time and memory on large tables"
	@echo "make reading   measure memory and speed in reading VCF, PLINK 2 and 10x"
	@echo "make studies   run the statistical studies"

# The environment is made afresh whenever the project's dependencies may have changed.
$(HAS)-python: pyproject.toml
	@"$(PYTHON)" -c "import sys; sys.exit(sys.version_info < (3, 14))" 2>/dev/null || { \
		echo "Can't use $(PYTHON). Name Python 3.14 or later: make PYTHON=/path/to/python" >&2; \
		exit 1; }
	@[ -z "$$(ls -A $(VENV) 2>/dev/null)" ] || ls $(HAS)-* >/dev/null 2>&1 || { \
		echo "$(VENV) was not made by this Makefile. Name another folder: make VENV=..." >&2; \
		exit 1; }
	@"$(PYTHON)" -m venv --clear --without-pip $(VENV) && touch $(HAS)-begun
	@$(BIN)/python -m ensurepip >/dev/null || { echo "On Debian, install python3-venv." >&2; exit 1; }
	@touch $@

# uv is several times as fast as pip, but ignores its settings, such as a site's own mirror.
install_package = \
	! $(PIP) config list | grep -Eq '\.(index-url|no-index)=' && $(PIP) install -q uv && \
		$(BIN)/uv pip install -q --python $(BIN)/python $(1) || \
		$(PIP) install -q $(1)

$(HAS)-with-%: $(HAS)-python
	@echo "Installing copuladask and what it needs into $(VENV)"
	@$(call install_package,-e ".$(if $(filter-out nothing,$*),[$*])")
	@touch $@

$(HAS)-lowest: $(HAS)-python .ci/lowest.py
	@echo "Installing the lowest versions into $(VENV)"
	@$(BIN)/python .ci/lowest.py >$(VENV)/lowest.txt
	@$(call install_package,-c $(VENV)/lowest.txt -e ".[test]")
	@touch $@

install: $(HAS)-with-all

develop: $(HAS)-with-test $(HAS)-with-lint
	@touch $(HAS)-with-nothing $(HAS)-with-all

# After this, the checks install nothing, and so can run side by side.
tools: develop $(HAS)-with-docs

demo: $(HAS)-with-nothing
	$(BIN)/python examples/demo.py

kernels: develop
	$(BIN)/python .ci/warm.py

test: kernels
	$(BIN)/python -m pytest -n $(JOBS) --dist worksteal $(ARGS)

test-slow: kernels
	$(BIN)/python -m pytest -n $(JOBS) --dist worksteal -m slow $(ARGS)

# Two releases of Numba would overwrite each other's cache.
test-lowest: export NUMBA_CACHE_DIR = $(abspath $(LOWEST))/numba
# The tests of packaging are left out, since they install the newest versions for themselves.
test-lowest:
	@$(MAKE) --no-print-directory VENV=$(LOWEST) $(LOWEST)/copuladask-lowest
	$(LOWEST)/bin/python .ci/warm.py
	$(LOWEST)/bin/python -m pytest -n $(JOBS) --dist worksteal --ignore tests/test_packaging.py $(ARGS)

lint: develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --config-file tests/typing/mypy.ini
	$(BIN)/lint-imports

# Always afresh, since Sphinx warns only of the pages that it reads again.
docs: $(HAS)-with-docs
	rm -rf build/docs build/doctrees
	$(BIN)/sphinx-build -q -W --keep-going -c docs/site -d build/doctrees . build/docs
	@echo "Open build/docs/index.html"

# adelie needs NumPy 1, and we need 2, so it has an environment of its own, on an older Python.
$(HAS)-with-adelie: $(HAS)-python
	@echo "Installing adelie into $(VENV)-adelie"
	@"$(ADELIE_PYTHON)" -m venv --clear $(VENV)-adelie
	@$(VENV)-adelie/bin/python -m pip --disable-pip-version-check install -q --no-compile adelie==1.1.52
	@touch $@

bench: $(HAS)-with-bench $(HAS)-with-adelie
	$(BIN)/python -m benchmarks.speed --adelie $(VENV)-adelie/bin/python $(ARGS)

scale: develop
	$(BIN)/python -m benchmarks.scale $(ARGS)

reading: develop
	$(BIN)/python -m benchmarks.reading $(ARGS)

studies: develop
	$(BIN)/python -m benchmarks.studies $(ARGS)
