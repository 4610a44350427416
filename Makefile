PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-compose lint bench paper clean

run: .venv/.installed
	$(BIN)/etmpc run arm

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 -m "not realtime"
	$(BIN)/pytest -m realtime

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
