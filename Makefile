PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
LOWEST := build/lowest
# One or more tests of each library's use: a fit, a map, a study, files, a figure and the commands.
CORE_TESTS := tests/test_run_checkpoints.py tests/test_cli_outputs.py \
	tests/test_extending_maps.py tests/test_io_text.py \
	tests/test_run_fit.py::test_a_result_prints_in_km_with_its_settings \
	tests/test_run_study.py::test_a_checkpoint_of_version_1_opens_whole \
	tests/test_plot.py::test_a_map_shows_half_the_interval_and_a_coast_from_the_other_side_of_the_meridian \
	tests/test_plot.py::test_the_response_curves_meet_their_closed_forms

.PHONY: demo test test-slow test-lowest test-docs lint docs notebooks

demo: $(VENV)/.base
	$(BIN)/jaxflex demo

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile -m slow

test-lowest: $(LOWEST)/.ready
	$(LOWEST)/bin/python -m pytest $(CORE_TESTS)

# Runs the Python of the README, the manual and the docstrings, which `make test` checks only against the signatures.
test-docs: $(VENV)/.dev
	JAXFLEX_RUN_DOCS=1 $(BIN)/pytest -n 2 tests/test_docstrings.py::test_the_examples_run tests/test_docs.py::test_page_runs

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

# Each dependency at the lower bound that pyproject.toml gives it.
$(LOWEST)/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
		| sed 's/>=/==/' > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --requirement $(LOWEST)/lowest.txt --editable . pytest
	touch $@
