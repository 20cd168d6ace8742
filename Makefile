# Needs only Python 3.11 or later and make. Everything is installed into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint browser bench clean

demo: $(VENV)/.with-nothing
	$(BIN)/crowdsort sort examples/snacks.csv --judge simulated:crunch \
		--option delta=1 --option price=0.02 --format table
	$(BIN)/crowdsort run config/demo.toml

test: $(VENV)/.with-test
	$(BIN)/pytest $(ARGS)

lint: $(VENV)/.with-test $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# What the labelling page's tests and the benchmarks need besides.
browser bench: %: $(VENV)/.with-test $(VENV)/.with-%

clean:
	rm -rf $(VENV) build dist out .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-nothing: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.PRECIOUS: $(VENV)/.with-%
$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	touch $@
