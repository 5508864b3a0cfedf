PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo test test-all lint services kernels kafka bench

setup: .venv/installed

.venv/installed: pyproject.toml requirements-dev.txt constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --requirement requirements-dev.txt --editable .
	touch $@

demo: setup
	$(BIN)/streamdiv demo

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

services:
	$(PYTHON) -m tests.support.system_packages

kernels: setup
	$(BIN)/python -c "from streamdiv.pool.core import warm_up; warm_up(everything=True)"

# Compiling first, beside the rest, spares each test process from doing so. Files run in the order of their names:
# pytest-xdist would start those with the fewest tests last, and they take the longest.
test:
	$(MAKE) --jobs 2 services kernels lint
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder -m "not recompiles"

# With these, a slow machine would need more than the 15 minutes that `test` may take.
test-all: test
	$(BIN)/pytest --numprocesses 2 -m recompiles

kafka: setup
	$(BIN)/python -m tests.support.kafka

.venv/bench-installed: .venv/installed requirements-bench.txt
	$(BIN)/pip install --quiet --constraint constraints.txt --requirement requirements-bench.txt
	touch $@

bench: .venv/bench-installed
	$(BIN)/python -m tests.bench $(BENCH)
