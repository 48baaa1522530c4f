PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OUT ?= out/demo
# Three workers fill two cores, since tests of the services often wait. The idle threads of
# linear algebra would only spin.
WORKERS ?= 3
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses $(WORKERS) --dist loadgroup --no-loadscope-reorder

.PHONY: up demo test test-slow kernels lint bench proto reference lock setup

demo: $(VENV)/.runtime
	$(BIN)/gridwright demo --out $(OUT)

up: $(VENV)/.runtime
	$(BIN)/gridwright up --dir out/stack

test: setup
	$(MAKE) --jobs 2 lint kernels
	$(PYTEST) -m "not slow"

test-slow: kernels
	$(PYTEST) -m slow

# Tests start hundreds of processes. Where Python writes no bytecode, each would compile every edit.
kernels: setup
	$(BIN)/python -m compileall -q services plugins
	$(BIN)/gridwright warm

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint proto
	$(BIN)/buf format --diff --exit-code proto
	$(BIN)/python scripts/generate_stubs.py --check
	$(BIN)/python scripts/generate_columns.py --check
	$(BIN)/python -m scripts.generate_reference --check

bench: setup
	$(BIN)/python -m tests.benchmarks $(PROBLEM)

proto: setup
	$(BIN)/buf format --write proto
	$(BIN)/python scripts/generate_stubs.py
	$(BIN)/python scripts/generate_columns.py

reference: setup
	$(BIN)/python -m scripts.generate_reference

setup: $(VENV)/.dev

# Needs uv. The lock files hold versions and hashes only.
LOCK := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--generate-hashes --no-header --no-annotate --group build
lock:
	$(LOCK) --group dev --all-extras --output-file requirements/dev.lock
	$(LOCK) --constraint requirements/dev.lock --output-file requirements/runtime.lock
	$(LOCK) --constraint requirements/dev.lock --all-extras --output-file requirements/image.lock

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.%: requirements/%.lock pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --require-hashes --no-deps --no-compile --requirement $<
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q -j 0 services plugins
# On all cores, unlike pip. A dependency's file that does not compile is no failure.
	$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib || true
	touch $@
