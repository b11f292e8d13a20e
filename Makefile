PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile

# Bytecode is then compiled on first use, and only for what is used.
unexport PYTHONDONTWRITEBYTECODE

# The pins are what the tests were run with. They are for Python 3.11; later releases take the newest that fit.
PINS = $$($(BIN)/python -c 'import sys; print("-c constraints.txt" * (sys.version_info[:2] == (3, 11)))')

.PHONY: demo test lint docs docs-outputs clean

demo: $(VENV)/.installed
	$(BIN)/afplatform demo
	@echo "To have the afplatform command in this shell: . $(BIN)/activate"

test: $(VENV)/.kernels
	$(BIN)/python -m pytest -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	rm -rf build/docs
	$(BIN)/python -m sphinx --fail-on-warning --quiet --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

# Runs the manual's examples, and rewrites the outputs and figures that no longer hold.
docs-outputs: $(VENV)/.installed-dev
	AFPLATFORM_REWRITE_DOCS=1 $(BIN)/python -m pytest tests/test_docs.py $(ARGS)

clean:
	rm -rf $(VENV) dist build docs/generated

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) $(PINS) -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) $(PINS) -e '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)/.kernels: $(VENV)/.installed-dev
	$(BIN)/python -m tests.kernels
	touch $@
