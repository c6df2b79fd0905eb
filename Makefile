PYTHON ?= python3
BIN := .venv/bin
SIMBAND := $(BIN)/simband
CHECK_VERSION := -c 'import sys; sys.exit(0 if sys.version_info >= (3, 10) else \
	"simband needs Python 3.10 or later, and this is %d.%d; name one, as in: make PYTHON=python3.12" \
	% sys.version_info[:2])'
QUICK := --results quick --set training.epochs=4 --set training.channels=16 --set evaluation.channels=20

.PHONY: reproduce claims baselines classic grounded goals mimo learned extras design quick install test lint api check-package check-oldest check-windows bench

reproduce: .venv/core  ## the paper's three figures
	$(SIMBAND) sweep --figure paper
	$(SIMBAND) plot --figure paper

claims baselines classic grounded goals mimo learned extras design: .venv/core  ## the other studies, each in its own folder
	$(SIMBAND) sweep --figure $@ --results results/$@
	$(SIMBAND) plot --results results/$@
	$(if $(filter claims,$@),$(SIMBAND) plot)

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

api: .venv/test  ## rewrites docs/api.md from the docstrings
	$(BIN)/python docs/write_api.py

check-package: .venv/test  ## install in each way that users do, and run each
	.ci/check-package

check-oldest:  ## the tests on the lower bounds in setup.cfg; needs PYTHON=python3.10
	PYTHON=$(PYTHON) .ci/check-oldest

check-windows:  ## the tests on a Windows Python; needs Wine and micromamba
	PYTHON=$(PYTHON) .ci/check-windows

bench: .venv/bench  ## rewrites the figures in benchmarks/README.md
	$(BIN)/python -m benchmarks $(TABLES)

# An environment keeps its first Python, so one that is too old or failed to install is made anew.
.venv/core: setup.cfg
	@if [ -e .venv/unfinished ] || ! $(BIN)/python $(CHECK_VERSION) 2>/dev/null; then \
		$(PYTHON) $(CHECK_VERSION) && $(PYTHON) -m venv --clear .venv && touch .venv/unfinished; \
	fi
	$(BIN)/pip install --quiet --editable .
	@rm -f .venv/unfinished
	touch $@

.venv/test .venv/bench: .venv/%: .venv/core
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
