# Every target makes its own virtual environment. It needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
# Jupyter refuses to start as root, as in a container, unless it is told to.
LAB_OPTIONS ?= $(if $(filter 0,$(shell id -u)),--allow-root)
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

# Modules are compiled as they are first used, which is minutes quicker than compiling them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run lab test-quick test test-thorough test-all test-browser lint docs benchmark

run: $(VENV)/.installed
	$(BIN)/cfjax run --out results

lab: $(VENV)/.installed-notebook
	$(BIN)/jupyter lab --ip 127.0.0.1 --ServerApp.root_dir=. notebooks/explore.ipynb $(LAB_OPTIONS)

test-quick: $(VENV)/.installed-test
	$(PYTEST) -m "quick and not thorough"

test: $(VENV)/.installed-test
	$(PYTEST) -m "not thorough"

test-thorough: $(VENV)/.installed-test
	$(PYTEST) -m thorough

test-all: $(VENV)/.installed-test
	$(PYTEST)

test-browser: $(VENV)/.installed-browser
	$(BIN)/python -m pytest -q tests/browser/test_panel.py

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -c docs -d build/doctrees . build/site
	@echo "Open build/site/index.html"

benchmark: $(VENV)/.installed-benchmark
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cfjax needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	@touch $@ $(VENV)/.installed
