PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-mixtures lint docs pictures

demo: $(VENV)/.runtime
	$(BIN)/bayesrs select inventory
	@echo
	$(BIN)/bayesrs select inventory --procedure guaranteed

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist loadfile -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist worksteal -m "slow and not exhaustive"

test-mixtures: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist worksteal tests/test_mixtures.py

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

$(VENV)/.docs: $(VENV)/.runtime
	$(BIN)/pip install -q -e ".[docs]"
	touch $@
