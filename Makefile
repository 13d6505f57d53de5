PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= $(VENV)-lowest
PLAIN ?= $(VENV)-plain
# Every benchmark that a page of results names.
BENCHMARKS ?= $(shell sed -n 's/.*python -m benchmarks\.\([a-z_][a-z0-9_.]*\).*/\1/p' \
	doc/results/*.md | grep -vx rewrite | sort -u)

.PHONY: demo test test-lowest lint doc notebook tutorials results

demo: $(VENV)/.installed-base
	$(BIN)/mne-stbeamformer demo --out demo --overwrite

test: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

# Old libraries use what their own, newer dependencies have deprecated since.
test-lowest: $(LOWEST)/.installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -n 2 \
		-W ignore::DeprecationWarning -k "not dask" mne_stbeamformer tests/inputs \
		tests/contract/test_promises.py tests/test_released_objects.py \
		tests/components/test_filter_files.py

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

doc: $(VENV)/.installed-doc
	$(BIN)/sphinx-build -W --keep-going -b html doc doc/_build/html

notebook: doc
	cd doc/tutorials && MNE_STBEAMFORMER_DATA="$${MNE_STBEAMFORMER_DATA:-$(abspath ../shared/data)}" \
		$(abspath $(BIN))/jupyter-execute plot_10_n400.ipynb

# As a user has them: the package alone, no recordings, and no warnings.
tutorials: $(PLAIN)/.installed
	cd tutorials && ls plot_*.py | env -u MNE_STBEAMFORMER_DATA MNE_STBEAMFORMER_SIMULATE=all \
		MPLBACKEND=agg OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 xargs -t -P 2 -n 1 \
		$(abspath $(PLAIN))/bin/python -W error::RuntimeWarning -W ignore:FigureCanvasAgg >/dev/null

results: $(VENV)/.installed-test
	for name in $(BENCHMARKS); do \
		OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.$$name || exit; \
	done
	$(BIN)/python -m benchmarks.rewrite

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	sed -n '/^dependencies/,/^]/s/^  "\(.*\)>=\(.*\)",/\1==\2/p' $< > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/pins.txt \
		--editable ".[eeglab]" eeglabio hypothesis nibabel pytest pytest-xdist
	touch $@

$(PLAIN)/.installed: pyproject.toml
	$(PYTHON) -m venv $(PLAIN)
	$(PLAIN)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
