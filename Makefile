PYTHON ?= python3
SEED_SHIFT ?= 1000

.PHONY: demo docs notebook test test-slow test-sionna2 test-seeds check bench

demo: .venv/.installed
	TF_CPP_MIN_LOG_LEVEL=3 .venv/bin/python examples/demo.py demo.png

docs: .venv/.tools
	TF_CPP_MIN_LOG_LEVEL=3 .venv/bin/sphinx-build -q -E -W --keep-going docs build/html

notebook: .venv/.tools
	.venv/bin/pip install -q nbclient ipykernel
	.venv/bin/python examples/renew_notebook.py examples/tutorial.ipynb

test: .venv/.tools
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/pytest -m "not slow and not long" -n 2 --dist worksteal

test-slow: .venv/.tools
	.venv/bin/pytest -m "slow and not long" -n 2 --dist worksteal

# These tests never call Sionna, so a second host could not change their outcome.
NEEDS_NO_HOST = tests/theory tests/report tests/cli/test_channels.py tests/cli/test_sweeps.py \
	tests/sampling/test_information.py tests/sampling/test_intervals.py tests/native/test_any_size.py

test-sionna2: .venv-sionna2/.installed
	.venv-sionna2/bin/pytest -n 2 --dist worksteal $(addprefix --ignore=,$(NEEDS_NO_HOST))

# Another processor, or another seed, gives other draws. No test may need the luck of one.
test-seeds: ALL = .venv/bin/pytest -n 2 --dist worksteal
test-seeds: .venv/.tools
	NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR" $(ALL)
	NPY_DISABLE_CPU_FEATURES="X86_V3 X86_V4 AVX512_ICL AVX512_SPR" $(ALL)
	SEED_SHIFT=$(SEED_SHIFT) PYTHONPATH=$(CURDIR)/tests/shifted $(ALL) -m "not long and not stored"

check: .venv/.tools
	NUMBA_NUM_THREADS=1 .venv/bin/pytest -m long -n 2 --dist worksteal -rP

bench: .venv/.tools
	for benchmark in benchmarks/bench_*.py; do .venv/bin/python $$benchmark || exit 1; done

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -q -e .
	touch $@

.venv/.tools: .venv/.installed
	.venv/bin/pip install -q -e ".[test,lint,docs]"
	touch $@

# A Sionna 2 environment, then the install of docs/pipelines.md, which must leave it as it was.
.venv-sionna2/.installed: PIP = .venv-sionna2/bin/pip
.venv-sionna2/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-sionna2
	$(PIP) install -q torch==2.13.0 sionna==2.2.0
	$(PIP) list --format freeze | grep -iE '^(sionna|torch|tensorflow)==' > $@.before
	$(PIP) install -q --no-deps -e .
	$(PIP) install -q "keras>=3.16,<4" rich numba threadpoolctl charset-normalizer "filelock>=4.7" loky
	$(PIP) install -q distributed pandas pytest pytest-xdist hypothesis mpmath sybil
	$(PIP) list --format freeze | grep -iE '^(sionna|torch|tensorflow)==' | diff $@.before -
	touch $@
