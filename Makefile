VENV ?= .venv
BIN := $(VENV)/bin
PYTHON ?= $(firstword $(wildcard $(BIN)/python) python3)
# An environment keeps its Python. Asking for another one makes it anew.
PRINT_TAG := import sys; print(sys.implementation.cache_tag)
TAG := $(shell $(PYTHON) -c '$(PRINT_TAG)')
INSTALLED := $(VENV)/installed-$(TAG)
# Each core has a worker, so threads of OpenBLAS would only spin. tests/conftest.py orders the files.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder
# The accelerators' compilers lie outside site-packages, where JAX would load them in every run.
# Their versions follow JAX's. NVIDIA's two wheels hold ptxas and libdevice.
COMPILERS := $(VENV)/compilers
PACKAGES_gpu := v = m.version("jaxlib"); \
	print(f"jax-cuda13-pjrt=={v} jax-cuda13-plugin=={v} nvidia-cuda-nvcc==13.0.88 nvidia-nvvm==13.0.88")
PACKAGES_tpu := print(next(r.split(";")[0] for r in m.requires("jax") if r.startswith("libtpu")))

.PHONY: run install test quick check lint notebooks gpu tpu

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

# Optional. Compiles for a device without one. The first two settings keep libtpu from contacting
# anything.
gpu tpu: %: $(COMPILERS)/%/installed
	TPU_SKIP_MDS_QUERY=1 ENABLE_RUNTIME_UPTIME_TELEMETRY=0 JAX_PLATFORMS=cpu \
	JAXMATCH_COMPILE_FOR=$@ PYTHONPATH=$(COMPILERS)/$@ \
	$(BIN)/python -m pytest -q -s tests/runtime/test_compilers.py

$(COMPILERS)/%/installed: $(INSTALLED)
	@test "$$(uname -s)" = Linux || { echo "make $* needs Linux, for which alone its compiler is built."; exit 2; }
	rm -rf $(@D)
	$(BIN)/pip install --quiet --no-deps --target $(@D) \
		$$($(BIN)/python -c 'import importlib.metadata as m; $(PACKAGES_$*)')
	touch $@

notebooks: install
	$(BIN)/python notebooks/refresh.py

# pip would make bytecode on one core, and for the packages' own tests too.
$(INSTALLED): pyproject.toml constraints.txt
	test "$(TAG)" = "$$($(BIN)/python -c '$(PRINT_TAG)' 2>/dev/null)" || $(PYTHON) -m venv --clear $(VENV)
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -qq -j 0 -x '/tests/' $(VENV)/lib || true
	touch $@
