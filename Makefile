PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test soak lint notebooks wheel-test floors-test bench bench-quick reproduce

demo: $(VENV)/.runtime
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2

soak: $(VENV)/.dev
	$(BIN)/python -m tests.soak --count 2000 --workers 2 $(SOAK)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/.dev
	$(BIN)/python notebooks/execute.py

wheel-test: $(VENV)/.dev
	bash .ci/install-check $(BIN)/python

floors-test:
	bash .ci/floors-check $(PYTHON)

bench: $(VENV)/.runtime
	$(BIN)/python benchmarks/speed.py

bench-quick: $(VENV)/.runtime
	$(BIN)/python benchmarks/speed.py --quick

reproduce: $(VENV)/.dev
	$(BIN)/python benchmarks/reproduce.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ $(VENV)/.runtime
