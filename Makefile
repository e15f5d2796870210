PYTHON ?= python3
BIN := .venv/bin
LIBTPU_VERSION := 0.0.41.*
LIBTPU := build/libtpu-$(LIBTPU_VERSION:.*=)

.PHONY: run test lint notebooks tpu

run: .venv/installed
	$(BIN)/jaxmatch run left-regular:n=1000,degree=5

# Each core has a worker, so threads of OpenBLAS would only spin. tests/conftest.py orders the files.
test: .venv/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Optional. Compiles for a TPU without one; the two settings keep libtpu from contacting anything.
tpu: .venv/installed $(LIBTPU)/libtpu
	TPU_SKIP_MDS_QUERY=1 ENABLE_RUNTIME_UPTIME_TELEMETRY=0 JAX_PLATFORMS=cpu \
	JAXMATCH_COMPILE_FOR_TPU=1 PYTHONPATH=$(LIBTPU) \
	$(BIN)/python -m pytest -q -s tests/runtime/test_tpu_compiler.py

# Outside .venv, where JAX would load it in every run. Its version is that of JAX's `tpu` extra.
$(LIBTPU)/libtpu: | .venv/installed
	$(BIN)/pip install --quiet --no-deps --target $(LIBTPU) 'libtpu==$(LIBTPU_VERSION)'

notebooks: .venv/installed
	$(BIN)/python notebooks/refresh.py

# pip would make bytecode on one core, and for the packages' own tests too.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib || true
	touch $@
