PYTHON ?= $(shell command -v python3.11 || echo python3)
BIN := .venv/bin
READY := .venv/.ready
# Run before the notebooks, so that no notice of compiling lands in their output.
COMPILE := $(BIN)/python -c "from ncs._engines.warming import compile_kernels; compile_kernels(paper=True, persistent=True, predictor=True)"
# Set-up skips byte-compiling the packages, so Python must be free to cache what it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: test kernels kernels-elsewhere lint unit slow slow-tests lowest other-notebooks monte-carlo-notebooks reproduce quick elsewhere elsewhere-quick lab bench reliability notebooks lock
test lint unit slow slow-tests lowest other-notebooks monte-carlo-notebooks notebooks elsewhere elsewhere-quick: export NCS_OFFLINE = 1
# Python finds a sitecustomize.py there, which makes it round as another machine might.
ELSEWHERE := PYTHONPATH=$(CURDIR)/tests/elsewhere
LOWEST := $(CURDIR)/build/lowest
QUICK_TABLES := tests/reference/quick
# Each target empties this cache first, so that every result is computed and no downloaded series is used.
CACHE := NCS_CACHE_DIR=$(CURDIR)/build/cache
PYTEST := $(BIN)/pytest --quiet --numprocesses 2
NBVAL := $(CACHE) $(PYTEST) --dist loadscope --nbval --nbval-current-env
MONTE_CARLO := $(patsubst %,notebooks/%.ipynb,table2 figure3 theory readings predicting)

$(READY): requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
ifeq ($(shell uname -sm),Darwin x86_64)
	@echo "The locked versions have no wheels for Intel Macs; taking the newest versions that do."
	$(BIN)/python -m pip install --quiet --no-compile --prefer-binary --editable ".[lab,dask,bench,test]"
else
	@# pip uses one core, so two each install half.
	awk '{ print > (".venv/half" NR % 2) }' requirements.lock
	ls .venv/half? | xargs -P 2 -n 1 $(BIN)/python -m pip install --quiet --no-compile --no-deps -r
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
endif
	touch $@

test: $(READY)
	$(MAKE) --jobs 2 kernels lint
	$(MAKE) unit
	$(MAKE) other-notebooks

slow: $(READY)
	$(MAKE) --jobs 2 monte-carlo-notebooks slow-tests

kernels: $(READY)
	$(COMPILE)

kernels-elsewhere: $(READY)
	$(ELSEWHERE) $(COMPILE)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

unit: $(READY)
	$(PYTEST) --dist worksteal -m "not slow"

slow-tests: $(READY)
	$(PYTEST) --dist worksteal -m slow

# The unit tests, with every declared lower bound installed as it stands.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -v requires pyproject.toml | grep -oE '[a-z0-9-]+>=[0-9.]+' | sed 's/>=/==/' > $(LOWEST)/bounds
	@# pandas 2 reads the private parts of dateutil's time zones, which later releases changed.
	echo 'python-dateutil<3' >> $(LOWEST)/bounds
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/bounds --editable ".[lab,dask,matlab,parquet,test]"
	NUMBA_CACHE_DIR=$(LOWEST)/kernels $(LOWEST)/bin/pytest --quiet --numprocesses 2 --dist worksteal -m "not slow"

other-notebooks: kernels
	rm -rf build/cache
	$(NBVAL) $(filter-out $(MONTE_CARLO),$(wildcard notebooks/*.ipynb))

# nbval finds their runs in the cache, where the check left them.
monte-carlo-notebooks: elsewhere-quick
	$(ELSEWHERE) $(NBVAL) $(MONTE_CARLO)

elsewhere: kernels-elsewhere
	$(ELSEWHERE) $(BIN)/ncs reproduce --check
	rm -rf build/cache
	$(ELSEWHERE) $(NBVAL) notebooks

elsewhere-quick: kernels-elsewhere
	rm -rf build/cache
	$(ELSEWHERE) $(CACHE) $(BIN)/ncs reproduce --quick --check --out $(QUICK_TABLES)

reproduce: $(READY)
	$(BIN)/ncs reproduce

quick: $(READY)
	$(BIN)/ncs reproduce --quick

# In a container, add LAB_FLAGS="--ip 0.0.0.0" to reach it from outside.
lab: $(READY)
	$(BIN)/jupyter lab --LabApp.default_url=/lab/tree/notebooks/tour.ipynb --notebook-dir . --allow-root $(LAB_FLAGS)

bench: $(READY)
	$(BIN)/python benchmarks/speed.py

reliability: $(READY)
	$(BIN)/python benchmarks/reliability.py

# Refresh the outputs that nbval compares against, and the tables that elsewhere-quick does.
notebooks: kernels
	$(BIN)/ncs reproduce --quick --fresh
	cp build/quick/*.csv build/quick/manifest.json build/quick/data_source.json $(QUICK_TABLES)
	rm -rf build/cache
	$(CACHE) $(BIN)/jupyter nbconvert --execute --inplace \
		--ExecutePreprocessor.record_timing=False --ExecutePreprocessor.store_widget_state=False notebooks/*.ipynb

# Needs uv.
lock:
	printf 'hatchling\neditables\n' | uv pip compile pyproject.toml - --extra lab --extra dask --extra bench --extra test \
		--universal --python-version 3.11 --no-header --no-annotate --output-file requirements.lock
