# Each target sets up all that it needs, in .venv.

PYTHON ?= python3
FROM ?= sdist
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard csrc/*)

# Compiling all of SciPy to bytecode, in each build environment too, takes minutes. Python caches
# only what it imports, if it may.
export PIP_COMPILE := false
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-cluster test-quick test-install test-sanitized lint docs wheel clean

run: .venv/installed
	$(BIN)/hss-solve configs/qchem.yaml
	$(BIN)/hss-solve configs/scattering.yaml

# Two files at a time, so idle OpenBLAS threads must not spin.
test: .venv/test-installed
	sh .ci/stack.sh $(BIN) >/dev/null
	OPENBLAS_THREAD_TIMEOUT=4 $(BIN)/pytest -n 2 --dist loadfile -m "not (alone or slurm)" $(ARGS)

# One test at a time, since ranks that yield their core to another test wait a long time for it.
test-cluster: .venv/test-installed
	markers=$$(sh .ci/stack.sh $(BIN)) && OPENBLAS_THREAD_TIMEOUT=4 \
	$(BIN)/pytest -m "(alone or slurm)$${markers:+ and $$markers}" $(ARGS)

QUICK := test_layers.py native/test_batch.py operators compression/test_bad_input.py \
	compression/test_edge_cases.py solve/test_solve.py storage/test_storage_faults.py \
	problems/test_bem_mesh.py readers/test_readers_text.py cli/test_cli_config.py

test-quick: .venv/test-installed
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 $(addprefix tests/,$(QUICK))

# A user's install without root: with the mkl extra, in a clean environment elsewhere.
test-install:
	sh .ci/install-test.sh $(PYTHON) $(FROM)

test-sanitized: .venv/test-installed
	sh .ci/sanitized.sh $(BIN) $(ARGS)

lint: .venv/test-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site, in build/site. A warning is an error.
docs: .venv/test-installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

# A manylinux wheel for PYTHON, in dist/. It is kept only if it runs the main job.
wheel:
	sh .ci/install-test.sh $(PYTHON) manylinux

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/test-installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[test,lint,docs]"
	touch $@ .venv/installed

clean:
	rm -rf .venv build dist *.egg-info adaptive_hss/_native/*.so
