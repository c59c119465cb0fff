PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test test-docs lint docs notebooks

demo: $(VENV)/.base
	$(BIN)/jaxflex demo

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile

# Runs the Python of the README and the manual, which `make test` checks only against the signatures.
test-docs: $(VENV)/.dev
	JAXFLEX_RUN_DOCS=1 $(BIN)/pytest -n 2 tests/test_docs.py -k test_page_runs

docs: $(VENV)/.full
	$(BIN)/mkdocs build --strict

notebooks: $(VENV)/.full
	$(BIN)/python notebooks/run.py $(NOTEBOOK_FLAGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The target is pip because an environment whose creation failed halfway already has a python.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "jaxflex needs Python 3.11 or later: run make PYTHON=/path/to/python")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[all,dev]"
	touch $@ $(VENV)/.base

$(VENV)/.full: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[all,dev,docs,notebooks]"
	touch $@ $(VENV)/.dev $(VENV)/.base
