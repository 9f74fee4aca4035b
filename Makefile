PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint versions examples notebooks docs bench paper paper-quick

## Fit the helium decay curve.
demo: .venv/installed-core
	$(BIN)/jaxdnls demo

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

## Try the lowest versions that pyproject.toml admits, and the newest.
versions: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" .ci/versions

## Run every example in the manual, and every notebook.
examples: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m examples

## Run the notebooks and keep their new outputs.
notebooks: .venv/installed-dev
	$(BIN)/jupyter execute --inplace --NbClientApp.log_level=WARN notebooks/*.ipynb

## Build the API reference from the docstrings, in build/api/index.html.
docs: .venv/installed-dev
	$(BIN)/pdoc --docformat google -o build/api jaxdnls

bench: .venv/installed-bench
	$(BIN)/python -m experiments.benchmark

paper: .venv/installed-core
	$(BIN)/python -m experiments.paper

paper-quick: .venv/installed-core
	$(BIN)/python -m experiments.paper --quick

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@
