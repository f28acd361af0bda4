PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint test-faults test-cluster bench

demo: $(VENV)/.installed
	$(BIN)/svito demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-faults: $(VENV)/.installed-dev
	$(BIN)/pytest -q -m faults

test-cluster: $(VENV)/.installed-dev
	bash tests/cluster/install-services.sh
	$(BIN)/pytest -q -m cluster

bench: $(VENV)/.installed-bench
	$(BIN)/python -m backtests.benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
