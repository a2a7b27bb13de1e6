PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Without this, tests/conftest.py has XLA compile sooner and optimise less than it does for users.
AS_USERS := XLA_FLAGS="$(XLA_FLAGS)"
# The pages show what users see, and the models' slow tests spend their time in long integrals.
OPTIMISED := tests/models tests/test_docs.py::test_a_pages_examples_print_what_it_shows

.PHONY: demo test test-slow test-long test-mixtures test-smoke lint docs pictures

demo: $(VENV)/.runtime
	$(BIN)/bayesrs select inventory
	@echo
	$(BIN)/bayesrs select inventory --procedure guaranteed

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist loadfile -m "not slow and not long"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist worksteal -m "slow and not exhaustive" $(OPTIMISED:%=--deselect %)
	$(AS_USERS) $(BIN)/pytest -q -n auto --dist worksteal -m "slow and not exhaustive" $(OPTIMISED)

test-long: $(VENV)/.dev
	$(AS_USERS) $(BIN)/pytest -q -n auto --dist worksteal -m long

test-mixtures: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist worksteal tests/test_mixtures.py tests/questions/test_everywhere.py

# The other files are not even collected, since some import packages that are not installed here.
test-smoke: $(VENV)/.smoke
	$(AS_USERS) $(BIN)/pytest -q -m smoke $$(grep -rl --include='test_*.py' mark.smoke tests)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs . site
	cp site/README.html site/index.html

pictures: $(VENV)/.dev
	$(BIN)/python docs/pictures.py notebooks/*.ipynb

$(VENV)/.runtime: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.dev: $(VENV)/.runtime
	$(BIN)/pip install -q -e ".[dev]"
	touch $@

$(VENV)/.smoke: $(VENV)/.runtime
	$(BIN)/pip install -q mpmath openpyxl pytest
	touch $@

$(VENV)/.docs: $(VENV)/.runtime
	$(BIN)/pip install -q -e ".[docs]"
	touch $@
