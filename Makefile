PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
TWO_CORES := -n 2 --dist loadgroup --no-loadscope-reorder

.PHONY: demo test lint docs test-lowest test-faults test-cluster bench

demo: $(VENV)/.installed
	$(BIN)/svito demo

# An editable install has no bytecode. Where Python may not write any, each of the tests' processes would compile it.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q -j 2 svito_dist
	$(BIN)/pytest -q $(TWO_CORES)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build --strict --quiet

# What users install is held at its lowest declared version. The test tools are as new as that allows.
test-lowest:
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct pyproject.toml \
		--extra s3 --extra slurm --extra ssh --extra netcdf > $(LOWEST)/versions.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/versions.txt --editable '.[test]'
	$(LOWEST)/bin/pytest -q $(TWO_CORES)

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
