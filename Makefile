# Each target sets up what it needs. PYTHON picks the interpreter, and with it the PyMC generation.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4

.PHONY: demo test test-slow lint docs notebooks benchmark

demo: $(VENV)/.has-plots
	$(BIN)/python examples/prostate.py

test: $(VENV)/.has-dev
	$(PYTEST) -m "not slow" tests

test-slow: $(VENV)/.has-dev
	$(PYTEST) -m slow tests
	$(PYTEST) --doctest-modules pymc_bel

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build -W --keep-going docs docs/_build

notebooks: $(VENV)/.has-dev $(VENV)/.has-docs
	$(BIN)/python notebooks/execute.py

benchmark: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks.speed $(if $(BEL_WAGE_CSV),--wage $(BEL_WAGE_CSV))

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
