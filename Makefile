PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test test-bounds lint dashboard bench-check
.PHONY: bench bench-scale bench-regret bench-beyond bench-simulator bench-tables bench-kernels bench-peers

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

bench: $(VENV)/.dev  ## the ratio tables
	$(BIN)/python -m benchmarks.ratios

bench-scale: $(VENV)/.dev  ## large grids, many features, long streams
	$(BIN)/python -m benchmarks.scale

bench-regret: $(VENV)/.dev  ## ThompsonPricer and the baselines on many markets
	$(BIN)/python -m benchmarks.regret

bench-beyond: $(VENV)/.dev  ## ThompsonPricer on shops, later papers' markets, jumps and real prices
	$(BIN)/python -m benchmarks.beyond
	$(BIN)/python -m benchmarks.real_tables

bench-simulator: $(VENV)/.dev  ## each market, a user's policy, a grid of gammas
	$(BIN)/python -m benchmarks.simulator

bench-tables: $(VENV)/.dev
	$(BIN)/python -m benchmarks.tables

bench-kernels: $(VENV)/.dev
	$(BIN)/pytest benchmarks --benchmark-columns=min,median,iqr --benchmark-time-unit=us

bench-peers: $(VENV)/.peers
	$(BIN)/python -m benchmarks.peers

ASV := $(BIN)/asv

dashboard: $(VENV)/.dev  ## measure this commit, and build the site in .asv/html
	$(ASV) machine --yes
	$(ASV) run --python=same --set-commit-hash $$(git rev-parse HEAD)
	$(ASV) publish

bench-check: export BENCH_SMALL = 1
bench-check: bench bench-scale bench-regret bench-beyond bench-simulator bench-tables  ## each at its smallest
	$(BIN)/python -m benchmarks.tuning ablate
	$(BIN)/python -m benchmarks.tuning tune
	$(BIN)/python -m benchmarks.figures $$(mktemp -d)
	$(BIN)/pytest -q benchmarks --benchmark-disable
	$(ASV) machine --yes
	$(ASV) run --python=same --quick --dry-run --show-stderr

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
