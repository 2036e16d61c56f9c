PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: results test test-slow test-all docs lint smoke resources campaign mutants fuzz benchmark benchmark-volumes install lock

results: install
	$(BIN)/snakemake --cores 4

test: install
	$(PYTEST) -m 'not slow'

test-slow: install
	$(PYTEST) -m slow

test-all: test test-slow

docs:
	PYTHON=$(PYTHON) bash .ci/docs

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

smoke: install
	$(BIN)/snakemake --cores 4 --configfile config/smoke.yaml --forceall

resources: install
	$(BIN)/python benchmarks/workflow.py

PROBLEMS ?= 20000
SEED ?= 0
campaign: install
	PYTHONPATH=tests/support:tests/campaign/families \
	    $(BIN)/python tests/campaign/campaign.py $(PROBLEMS) --seed $(SEED)

mutants: install
	$(BIN)/python tests/mutants/mutants.py

PARSERS ?= formulas tables eclipse gslib esri
SECONDS_EACH ?= 600
fuzz: install
	$(BIN)/pip install --quiet --disable-pip-version-check --no-build-isolation -e '.[fuzz]'
	for name in $(PARSERS); do \
	    $(BIN)/python tests/inputs/formats/fuzz.py $$name -max_total_time=$(SECONDS_EACH) || exit 1; \
	done

benchmark: install
	$(BIN)/pip install --quiet --disable-pip-version-check --no-build-isolation -e '.[benchmark]'
	$(BIN)/python -m compileall -q src benchmarks
	$(BIN)/python benchmarks/run.py

# The peers are large, so they get an environment of their own.
benchmark-volumes: install
	$(PYTHON) -m venv build/peers
	build/peers/bin/pip install --quiet --disable-pip-version-check '.[voxel-peers]'
	$(BIN)/python -m compileall -q src benchmarks
	$(BIN)/python benchmarks/volumes.py build/peers/bin/python

install: .venv/installed

.venv/installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps -r requirements.lock
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	$(BIN)/python -m compileall -q src
	touch $@

# Pin the newest versions that pyproject.toml allows.
lock:
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/pip install --quiet --upgrade setuptools -e '.[workflow,dev]'
	build/lock/bin/pip freeze --all --exclude-editable --exclude pip > requirements.lock
