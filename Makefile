# Every target builds what it needs in .venv, with only Python 3.11+ and make on the machine.
PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest/bin

# pip takes minutes to match the S3 libraries' versions, and uv seconds. Only pip knows pip's own settings.
install = UV_NATIVE_TLS=1 $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode $(1) \
	|| $(BIN)/python -m pip install --quiet $(1)

.PHONY: demo test lint docs install-check lowest benchmark clean

demo: .venv/core
	$(BIN)/oocore simulate normal-location demo.zarr --sizes 50,50 --features 200000 --effect 0.03 --seed 0 --overwrite
	$(BIN)/oocore compare demo.zarr --groups group --seed 0

test: .venv/test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile -q

lint: .venv/test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/test
	$(BIN)/mkdocs build --strict

install-check:
	PYTHON=$(PYTHON) bash .ci/install-check

# The main job and the format tests, with every direct dependency at the lowest version that is allowed.
# Kernels get a cache of their own, since two versions of numba would keep replacing each other's.
lowest: export NUMBA_CACHE_DIR := $(CURDIR)/.venv-lowest/kernels
lowest: .venv-lowest/installed
	$(LOWEST)/oocore simulate normal-location .venv-lowest/study.zarr --sizes 20,20 --features 5000 --effect 0.3 --seed 0 --overwrite
	$(LOWEST)/oocore compare .venv-lowest/study.zarr --groups group --seed 0 --report .venv-lowest/report.html --overwrite
	OOCORE_TEST_DATA= $(LOWEST)/pytest --numprocesses auto --maxprocesses 4 -q -rfE tests/io tests/archives/test_stores.py

benchmark: .venv/benchmark
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv .venv-lowest demo.zarr site benchmarks/.cache

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or newer is needed. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet 'pip>=25.1' uv || { rm -rf .venv; exit 1; }

.venv/core: pyproject.toml | .venv/pyvenv.cfg
	$(call install,--editable .)
	@touch $@

.venv/test: pyproject.toml | .venv/pyvenv.cfg
	$(call install,--editable '.[all]' --group test --group lint)
	@touch $@

.venv/benchmark: pyproject.toml | .venv/pyvenv.cfg
	$(call install,--editable '.[all]' --group benchmark)
	@touch $@

.venv-lowest/installed: export UV_NATIVE_TLS := 1
.venv-lowest/installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python $(LOWEST)/python --compile-bytecode --resolution lowest-direct --editable '.[all]'
	$(BIN)/uv pip install --quiet --python $(LOWEST)/python bed-reader hypothesis openpyxl pytest pytest-xdist
	@touch $@
