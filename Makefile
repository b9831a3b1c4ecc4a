# Each target makes its own virtual environment. Tools that are only for tests stay out of the demo's install.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench references
.SECONDARY:

demo: .venv/installed
	$(BIN)/python -m ql_fgt

test: .venv/installed-test
	$(BIN)/python -m ql_fgt --compile
	$(BIN)/python -m pytest

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.speed

references: .venv/installed
	$(BIN)/python -m tests.support.regenerate_references

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
