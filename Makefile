# Each target makes its own virtual environment. Tools that are only for tests stay out of the demo's install.
PYTHON ?= python3
BIN := .venv/bin
OLDEST_QUANTLIB := 1.36
# One process a core, so BLAS needs no threads of its own.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --dist worksteal

.PHONY: demo compile test test-oldest test-generic lint docs bench references
.SECONDARY:

demo: .venv/installed
	$(BIN)/python -m ql_fgt

# Before the tests, whose processes would each compile the same kernels. Once they are cached it takes seconds.
compile: .venv/installed-test
	$(BIN)/python -m ql_fgt --compile

test: compile
	$(PYTEST)

# The rooms that touch QuantLib. The kernels do not, so they are the same ones.
test-oldest: compile .venv/quantlib-$(OLDEST_QUANTLIB)
	PYTHONPATH=$(CURDIR)/.venv/quantlib-$(OLDEST_QUANTLIB) $(PYTEST) tests/readers tests/plugin tests/api \
		tests/test_docs.py tests/test_public_api.py tests/test_tutorial.py

# Kernels for a processor with none of this one's extensions, such as AVX and FMA. They need a compile of their own.
test-generic: .venv/installed-test
	NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=.venv/generic-kernels \
		$(BIN)/python -m pytest tests/plugin/test_swaption_engine.py::test_reference_prices

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning fails it, such as a broken link or a malformed docstring. Open build/docs/README.html.
docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/docs

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.speed

references: .venv/installed
	$(BIN)/python -m tests.support.regenerate_references

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/quantlib-%: | .venv/installed
	$(BIN)/python -m pip install --quiet --no-deps --target $@ QuantLib==$*

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
