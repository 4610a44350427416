PYTHON ?= python3
BIN := .venv/bin

.PHONY: run install test test-long test-compose coverage mutate campaign soak lint bench plants tradeoff paper clean

run: .venv/.installed
	$(BIN)/etmpc run arm

install: .venv/.installed-dev

# A file stays on one worker, so its fixtures are built once. Tests that run against the clock get the machine alone.
test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not realtime and not compose and not long"
	$(BIN)/pytest -m "realtime and not compose and not long"

test-long: .venv/.installed-dev
	$(BIN)/pytest -m long

test-compose: .venv/.installed-dev
	$(BIN)/pytest -m compose tests/packaging/test_compose.py

# The share of the lines of math/ and certificate/ that tests/native runs, with no acados.
coverage: .venv/.installed-dev
	$(BIN)/python tests/native/line_coverage.py

# Breaks the certificate in the ways that tests/native/mutants.toml lists. The tests must notice.
mutate: .venv/.installed-dev
	$(BIN)/python tests/native/mutate.py $(MUTANTS)

# 3,400 plans for each drawn model, judged by an integrator that is not ours. `make test` runs a few.
CAMPAIGN_MODELS ?= 30
CAMPAIGN_SEED ?= 0
campaign: .venv/.installed-dev
	ETMPC_CAMPAIGN_MODELS=$(CAMPAIGN_MODELS) ETMPC_CAMPAIGN_SEED=$(CAMPAIGN_SEED) \
		$(BIN)/pytest -s tests/solver/test_drawn_expressions.py -k false_claim

# Mishaps between real processes. `make test` runs a few seconds of it.
SOAK_SECONDS ?= 1800
SOAK_SEED ?= 0
soak: .venv/.installed-dev
	ETMPC_SOAK_SECONDS=$(SOAK_SECONDS) ETMPC_SOAK_SEED=$(SOAK_SEED) $(BIN)/pytest tests/network/test_soak.py

lint: .venv/.installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" bash .ci/lint

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks $(BENCH)

plants: .venv/.installed-dev
	$(BIN)/python -m benchmarks.plant_suite $(PLANTS)

tradeoff: .venv/.installed-dev
	$(BIN)/python -m benchmarks.tradeoff docs/images/tradeoff.png

paper: .venv/.installed-dev
	$(BIN)/python -m paper

# pip comes last, so a venv that failed half way (Debian without python3-venv) is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("etmpc needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml setup.py | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml setup.py | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed

clean:
	rm -rf .venv build etmpc/_acados *.egg-info
