PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
OLDEST_TESTS := tests/released tests/cli/test_packets.py

.PHONY: demo test lint oldest

demo: .venv/.installed
	$(BIN)/sblnet eval demo

test: lint
	$(BIN)/pytest

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs the oldest Python that we support: the old releases have no wheels for new ones.
oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n 's/^    "\([a-z0-9]*\)[^>]*>=\([0-9.]*\)",$$/\1==\2/p' pyproject.toml > .venv-oldest/pins
	.venv-oldest/bin/pip install --quiet -c constraints.txt -c .venv-oldest/pins . pytest hypothesis
	.venv-oldest/bin/pytest $(OLDEST_TESTS)
	.venv-oldest/bin/tensorboard --version

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev,peers]'
	touch $@ .venv/.installed
