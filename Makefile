PYTHON ?= python3
BIN := .venv/bin
IMPROVED := import sys, workflows; s = workflows.open_run(sys.argv[1]).summary(); \
	sys.exit(bool(s["failed"]) or s["posterior"]["misfit_median"] > 0.7 * s["prior"]["misfit_median"])

.PHONY: demo test lint demo-check

demo: .venv/installed
	$(BIN)/resmatch demo --out runs/demo

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The demos, from a wheel installed outside the checkout. Each must improve its match.
demo-check: .venv/installed-dev
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(BIN)/python -m build --wheel --outdir "$$away" .; \
	$(PYTHON) -m venv "$$away/venv"; \
	"$$away/venv/bin/pip" install --quiet "$$(echo "$$away"/*.whl)[opm]"; \
	cd "$$away"; \
	for name in section flow; do \
		venv/bin/resmatch demo $$name --out $$name; \
		venv/bin/python -c '$(IMPROVED)' $$name; \
	done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
