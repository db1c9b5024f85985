PYTHON ?= $(shell python3.11 -c '' 2>/dev/null && echo python3.11 || echo python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --constraint constraints.txt --editable
# An editable install has no bytecode, and Python may be set to write none.
BYTECODE := $(BIN)/python -m compileall -q socml

.PHONY: help install run test test-long test-lowest lint bench results sets params

help: ## List these targets
	@awk -F':.*## ' '/^[a-z-]+:.*## / {printf "  make %-12s %s\n", $$1, $$2}' Makefile

install: .venv/has-socml ## Install socml into .venv

run: .venv/has-socml | data/raw ## Run the pipeline on the simulated demo cell
	@$(BIN)/socml run

test: .venv/has-dev ## Run the tests on two cores; ARGS goes to pytest
	@$(BYTECODE)
	$(BIN)/pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder $(ARGS)

test-long: .venv/has-dev ## Run the tests that take minutes each
	$(BIN)/pytest -m long $(ARGS)

test-lowest: .venv-lowest/has-dev ## Run the tests with the lowest versions that pyproject.toml allows
	.venv-lowest/bin/pytest $(ARGS)

lint: .venv/has-dev ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench ## Measure speed on one core, into reports/bench.json; ONLY names some of benchmarks/
	$(BIN)/python benchmarks/run.py $(ONLY)

results: .venv/has-bench ## Measure the manual's tables on the data sets under DATA; ONLY names some of experiments/
	$(if $(DATA),,$(error Give the folder that holds the data sets, as in: make results DATA=path/to/files))
	$(BIN)/python -m experiments "$(DATA)" $(ONLY) $(ARGS)

sets: .venv/has-socml ## Take each data set under DATA to a champion, and print a row for each; ONLY names some
	$(if $(DATA),,$(error Give the folder that holds the data sets, as in: make sets DATA=path/to/sets))
	$(BIN)/python -m experiments.sets "$(DATA)" $(ONLY) $(ARGS)

params: .venv/has-socml ## Write params.yaml and docs/params.md from the classes in socml/params
	$(BIN)/python scripts/write_params.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-socml: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@$(BYTECODE)
	@touch $@

.venv/has-dev .venv/has-bench: .venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@$(BYTECODE)
	@touch $@ .venv/has-socml

.venv-lowest/has-dev: pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) scripts/lowest_versions.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --no-compile --constraint .venv-lowest/constraints.txt --editable '.[dev]'
	@touch $@

data/raw: | .venv/has-socml
	rm -rf $@.partial && mkdir -p data && cp -R socml/demo $@.partial && mv $@.partial $@
	$(BIN)/dvc add --quiet $@
