PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-compose lint bench paper clean

run: .venv/.installed
	$(BIN)/etmpc run arm

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 -m "not realtime and not compose"
	$(BIN)/pytest -m realtime

test-compose: .venv/.installed-dev
	$(BIN)/pytest -m compose

lint: .venv/.installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" bash .ci/lint

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks $(BENCH)

paper: .venv/.installed-dev
	$(BIN)/python -m paper

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed

clean:
	rm -rf .venv build etmpc/_acados *.egg-info
