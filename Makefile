PYTHON ?= python3
BIN := .venv/bin
SIMBAND := $(BIN)/simband
QUICK := --results quick --set training.epochs=4 --set training.channels=16 --set evaluation.channels=20

.PHONY: reproduce classic extras design quick install test lint check-package check-oldest bench

reproduce: .venv/core  ## the paper's three figures
	$(SIMBAND) sweep --figure paper
	$(SIMBAND) plot --figure paper

classic extras design: .venv/core  ## An et al.'s experiment; baselines; design choices
	$(SIMBAND) sweep --figure $@ --results results/$@
	$(SIMBAND) plot --results results/$@

quick: .venv/core  ## a small run of the paper's figures, in quick/
	$(SIMBAND) sweep --figure paper $(QUICK)
	$(SIMBAND) plot --results quick

install: .venv/test

test: .venv/test
	$(BIN)/pytest -n auto -q

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check-package: .venv/test  ## install a wheel, an sdist and a git URL, and run each
	.ci/check-package

check-oldest:  ## the tests on the lower bounds in setup.cfg; needs PYTHON=python3.10
	PYTHON=$(PYTHON) .ci/check-oldest

bench: .venv/bench  ## rewrites the figures in docs/performance.md
	$(BIN)/python -m benchmarks $(TABLES)

.venv/core: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/test .venv/bench: .venv/%: .venv/core
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
