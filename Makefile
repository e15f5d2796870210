VENV ?= .venv
BIN := $(VENV)/bin
PYTHON ?= $(firstword $(wildcard $(BIN)/python) python3)
# An environment keeps its Python. Asking for another one makes it anew.
PRINT_TAG := import sys; print(sys.implementation.cache_tag)
TAG := $(shell $(PYTHON) -c '$(PRINT_TAG)')
INSTALLED := $(VENV)/installed-$(TAG)
# Each core has a worker, so threads of OpenBLAS would only spin. tests/conftest.py orders the files.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder
# The version of libtpu is that of JAX's `tpu` extra.
LIBTPU_OF_JAX := import importlib.metadata as m; \
	print(next(r.split(";")[0] for r in m.requires("jax") if r.startswith("libtpu")))
LIBTPU := $(VENV)/libtpu

.PHONY: run install test quick check lint notebooks tpu

run: install
	$(BIN)/jaxmatch run left-regular:n=1000,degree=5

install: $(INSTALLED)

test: install
	$(PYTEST)

quick: install
	$(PYTEST) --quick

check: lint quick

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Optional. Compiles for a TPU without one; the two settings keep libtpu from contacting anything.
tpu: $(LIBTPU)/libtpu
	TPU_SKIP_MDS_QUERY=1 ENABLE_RUNTIME_UPTIME_TELEMETRY=0 JAX_PLATFORMS=cpu \
	JAXMATCH_COMPILE_FOR_TPU=1 PYTHONPATH=$(LIBTPU) \
	$(BIN)/python -m pytest -q -s tests/runtime/test_tpu_compiler.py

# Outside site-packages, where JAX would load it in every run.
$(LIBTPU)/libtpu: | install
	$(BIN)/pip install --quiet --no-deps --target $(LIBTPU) "$$($(BIN)/python -c '$(LIBTPU_OF_JAX)')"

notebooks: install
	$(BIN)/python notebooks/refresh.py

# pip would make bytecode on one core, and for the packages' own tests too.
$(INSTALLED): pyproject.toml constraints.txt
	test "$(TAG)" = "$$($(BIN)/python -c '$(PRINT_TAG)' 2>/dev/null)" || $(PYTHON) -m venv --clear $(VENV)
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -qq -j 0 -x '/tests/' $(VENV)/lib || true
	touch $@
