PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test test-bounds lint

run: $(VENV)/.core  ## compare the policies on the paper's market
	$(BIN)/deepc-fast simulate

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto

test-bounds: $(VENV)/.dev  ## the tests again, with every array index in the kernels checked
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q -n auto

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Debian's Python cannot put pip into a new environment; the system's pip can.
$(BIN)/pip:
	$(PYTHON) -m venv $(VENV) || { \
		$(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install pip; }

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
