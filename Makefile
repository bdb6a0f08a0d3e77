# cocotb has no build for a newer Python yet.
VERSION := $(shell cat .python-version)
PYTHON ?= $(if $(shell command -v python$(VERSION)),python$(VERSION),python3)
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
EDITABLE := --config-settings editable_mode=strict -e
PACKAGED := $(sort $(shell find flow host models gateware ports sim designs -type f -not -path '*/__pycache__/*'))
# The editable install links file by file, so it is redone when the list of files changes.
LINKED := .venv/linked-$(firstword $(shell echo $(PACKAGED) | cksum))

# Without cached bytecode, every process would compile SciPy and Numba again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup tools simulators demo test quick lint hdl features bench plots docs clean

setup: .venv/installed $(LINKED)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 14) and "beamdsp needs Python $(VERSION): make PYTHON=/path/to/python$(VERSION)")'
	@$(PYTHON) -m venv .venv

# Python compiles the few modules that it uses sooner than pip compiles them all.
.venv/product: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing beamdsp into .venv"
	@$(PIP) install --no-compile -c constraints.txt $(EDITABLE) .
	@rm -f .venv/linked-*
	@touch $@ $(LINKED)

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing beamdsp and its development tools into .venv"
	@$(PIP) install -c constraints.txt $(EDITABLE) '.[dev]'
	@rm -f .venv/linked-*
	@touch $@ .venv/product $(LINKED)

# It compiles CMSIS-DSP, which takes a minute or more.
.venv/peers: .venv/installed
	@$(PIP) install --no-compile -c constraints.txt $(EDITABLE) '.[bench]'
	@touch $@

$(LINKED): | .venv/product
	@test -e $@ || $(PIP) install --no-deps $(EDITABLE) .
	@rm -f .venv/linked-*
	@touch $@

tools:
	@sh scripts/install-tools.sh all

simulators:
	@sh scripts/install-tools.sh

demo:
	@$(MAKE) --no-print-directory -j2 simulators $(LINKED)
	$(BIN)/beamdsp generate orbit_filter -o build/demo
	$(BIN)/beamdsp cosim orbit_filter --hdl build/demo

test: setup tools
	$(BIN)/pytest -n auto --dist worksteal -m "not long"

quick: setup tools
	$(BIN)/pytest -n auto --dist worksteal -m quick

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p beamdsp
	$(BIN)/lint-imports --no-cache

hdl: setup
	$(BIN)/python scripts/write_hdl.py hdl

features: setup
	$(BIN)/python scripts/write_features.py docs/stages.md

bench: setup tools .venv/peers
	$(BIN)/python bench/run.py $(PARTS)

plots: setup
	$(BIN)/python scripts/write_plots.py docs/img

docs: setup
	$(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html"

clean:
	rm -rf .venv build dist *.egg-info
