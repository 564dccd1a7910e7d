PYTHON ?= $(if $(wildcard .venv/base),.venv/bin/python,python3)
STORE ?= outputs/store
OUT ?= outputs
BIN := .venv/bin
# pinned downloads the torch of constraints.txt. installed uses the one that $(PYTHON) has.
TORCH ?= pinned
INSTALL := $(BIN)/python -m pip install --no-compile --constraint .venv/constraints.txt

ifeq ($(filter pinned installed,$(TORCH)),)
$(error TORCH=$(TORCH) is not allowed: use pinned or installed)
endif

# pip compiles nothing, so Python must cache what it imports. Container images often forbid that.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: paper audit arena lint test quick benchmark setup

paper: setup
	$(BIN)/python train.py -m experiment=paper store="$(STORE)" $(ARGS)
	$(BIN)/python scripts/make_figures.py --store "$(STORE)" --out "$(OUT)/figures"

audit: setup
	$(BIN)/python train.py -m experiment=audit store="$(STORE)" $(ARGS)
	$(BIN)/ncpl report --store "$(STORE)" --out "$(OUT)/report"

arena: .venv/data
	$(BIN)/python train.py -m experiment=arena store="$(STORE)" $(ARGS)
	$(BIN)/ncpl report --store "$(STORE)" --out "$(OUT)/report"

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	$(BIN)/pytest -n 2 --dist worksteal

quick: .venv/dev
	$(BIN)/pytest -m quick -n 2

benchmark: .venv/benchmark
	$(BIN)/python scripts/benchmark.py $(ARGS)

setup: .venv/base

.venv/base: pyproject.toml constraints.txt
	$(PYTHON) scripts/set_up.py $(TORCH)
ifeq ($(TORCH),pinned)
	@echo "About to download the packages of constraints.txt into .venv, torch among them."
	@echo "On Linux, torch comes with CUDA's libraries: about 3 GB. To use a torch that you have,"
	@echo "press Ctrl-C and run: make $(MAKECMDGOALS) TORCH=installed PYTHON=/path/to/its/python"
else
	@echo "Using the packages of $(PYTHON), and downloading into .venv only those that it lacks."
endif
	$(INSTALL) --editable .
	touch $@

.venv/benchmark .venv/data .venv/dev: .venv/%: .venv/base
	$(INSTALL) --editable ".[$*]"
	touch $@
