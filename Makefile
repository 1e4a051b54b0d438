PYTHON ?= python3

.PHONY: demo test bench

demo: .venv/.installed
	.venv/bin/python examples/demo.py demo.png

test: .venv/.tools
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/pytest -n 2 --dist worksteal

bench: .venv/.tools
	for benchmark in benchmarks/bench_*.py; do .venv/bin/python $$benchmark || exit 1; done

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -q -e .
	touch $@

.venv/.tools: .venv/.installed
	.venv/bin/pip install -q -e ".[test,lint]"
	touch $@
