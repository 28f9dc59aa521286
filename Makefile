# Every target does its own set-up. Choose the interpreter with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
VENV ?= .venv
# Processes that run the tests, and more options for pytest, such as ARGS="-k plink".
JOBS ?= 3
ARGS ?=

BIN = $(VENV)/bin
ENVIRONMENT = "$(PYTHON)" .ci/environment.py
# Packages are installed uncompiled, so with this set every process would compile them again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help install develop demo test lint bench scale studies python

help:
	@echo "make demo      fit a simulated table on a local Dask cluster"
	@echo "make install   put the copuladask command, with every reader, in $(BIN)"
	@echo "make test      run the tests"
	@echo "make lint      check style, types and the layers"
	@echo "make bench     time each job beside its peer"
	@echo "make scale     measure time and memory on large tables"
	@echo "make studies   run the statistical studies"

python:
	@command -v "$(PYTHON)" >/dev/null || { \
		echo "Can't find $(PYTHON). Name Python 3.11 or later: make PYTHON=/path/to/python" >&2; \
		exit 1; }

install: python
	@$(ENVIRONMENT) $(VENV) all

develop: python
	@$(ENVIRONMENT) $(VENV) test lint

demo: python
	@$(ENVIRONMENT) $(VENV)
	$(BIN)/python examples/demo.py

test: develop
	$(BIN)/python .ci/warm.py
	$(BIN)/python -m pytest -n $(JOBS) --dist worksteal $(ARGS)

lint: develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: python
	@$(ENVIRONMENT) $(VENV) bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

scale: develop
	$(BIN)/python -m benchmarks.scale $(ARGS)

studies: develop
	$(BIN)/python -m benchmarks.studies $(ARGS)
