PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
PACKAGED := $(sort $(shell find flow host models gateware ports sim designs -type f -not -path '*/__pycache__/*'))
# The editable install links file by file, so it is redone when the list of files changes.
LINKED := .venv/linked-$(firstword $(shell echo $(PACKAGED) | cksum))

.PHONY: setup tools demo test quick lint hdl bench plots clean

setup: $(LINKED)

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "beamdsp needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing the Python packages into .venv"
	@$(PYTHON) -m venv .venv
	@$(PIP) install -c constraints.txt -e '.[dev]' --config-settings editable_mode=strict
	@rm -f .venv/linked-*
	@touch $@ $(LINKED)

$(LINKED): | .venv/installed
	@test -e $@ || $(PIP) install --no-deps --no-build-isolation -e . --config-settings editable_mode=strict
	@rm -f .venv/linked-*
	@touch $@

tools:
	@sh scripts/install-tools.sh all

demo: setup
	@sh scripts/install-tools.sh
	$(BIN)/beamdsp generate orbit_filter -o build/demo
	$(BIN)/beamdsp cosim orbit_filter --hdl build/demo

test: setup tools
	$(BIN)/pytest -n auto --dist worksteal

quick: setup tools
	$(BIN)/pytest -n auto --dist worksteal -m quick

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p beamdsp
	$(BIN)/lint-imports --no-cache

hdl: setup
	$(BIN)/python scripts/write_hdl.py hdl

bench: setup tools
	$(BIN)/python bench/run.py $(PARTS)

plots: setup
	$(BIN)/python scripts/write_plots.py docs/img

clean:
	rm -rf .venv build dist *.egg-info
