# Every target sets up what it needs. It takes only Python 3.11 or later, make and a C compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(wildcard herdabm/*.pyx herdabm/*.pxd)

.PHONY: demo test validate lint clean

demo: $(VENV)/installed
	mkdir -p out
	$(BIN)/herdabm compare --seed 1 --out out/report.html

test: $(VENV)/installed
	$(BIN)/python -m pytest -q

validate: $(VENV)/installed
	$(BIN)/python -m validation

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint herdabm/*.pyx herdabm/*.pxd
	$(BIN)/mypy

clean:
	rm -rf $(VENV) .venv-* build dist *.egg-info herdabm/*.so

$(VENV)/installed: $(SOURCES)
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[test,lint]"
	touch $@
