# Each target sets up all that it needs, in .venv.

PYTHON ?= python3
FROM ?= sdist
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard csrc/*)

# pip compiles no bytecode below, so Python must be free to cache what it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-install lint clean

run: .venv/installed
	$(BIN)/hss-solve configs/qchem.yaml

# Two files at a time, so idle OpenBLAS threads must not spin.
test: .venv/test-installed
	markers=$$(sh .ci/stack.sh $(BIN)) && OPENBLAS_THREAD_TIMEOUT=4 \
		$(BIN)/pytest -n 2 --dist loadfile -m "$$markers" $(ARGS)

# A user's install without root: with the mkl extra, in a clean environment elsewhere.
test-install: .venv/test-installed
	sh .ci/install-test.sh $(abspath $(BIN)) $(FROM)

lint: .venv/test-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

.venv/test-installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[test,lint]"
	touch $@ .venv/installed

clean:
	rm -rf .venv build dist *.egg-info adaptive_hss/_native/*.so
