PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -P -m pip install --quiet --constraint constraints.txt --editable
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal
# Named, so that what users leave in the checkout is not linted. They edit copies of the examples.
SCRIPTS := $(or $(shell git ls-files 'examples/*.py' 2>/dev/null),examples)
CODE := der_env der_files der_studies baselines train der_cli tests benchmarks docs $(SCRIPTS)

.PHONY: run quick test test-gymnax lint lint-quick format bench docs

run: .venv/train-installed
	$(BIN)/der-train run $(ARGS)

quick: lint-quick
	$(PYTEST) -m "not slow"

test: lint
	$(PYTEST)

# gymnax needs an older Gymnasium, so this check has a virtual environment of its own.
test-gymnax: .venv-gymnax/installed
	.venv-gymnax/bin/pytest --noconftest tests/der_env/test_gymnax.py

lint: lint-quick
	$(BIN)/mypy

lint-quick: .venv/dev-installed
	$(BIN)/ruff format --check $(CODE)
	$(BIN)/ruff check $(CODE)
	$(BIN)/lint-imports

format: .venv/dev-installed
	$(BIN)/ruff check --fix-only $(CODE)
	$(BIN)/ruff format $(CODE)

bench: .venv/train-installed .venv/jax-installed
	status=0; \
	for script in speed sites jax_speed; do \
		$(BIN)/python benchmarks/$$script.py || status=1; \
	done; \
	exit $$status

docs: .venv/docs-installed
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/site
	@echo "Open build/site/index.html"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "der-fleet needs Python 3.11+: make PYTHON=python3.11")'
	$(PYTHON) -P -m venv .venv

.venv/%-installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; the first time takes a few minutes."
	$(INSTALL) ".[$*]"
	@touch $@

.venv-gymnax/installed: pyproject.toml constraints.txt
	$(PYTHON) -P -m venv .venv-gymnax
	grep -v '^gymnasium==' constraints.txt > .venv-gymnax/constraints.txt
	.venv-gymnax/bin/python -P -m pip install --quiet --constraint .venv-gymnax/constraints.txt --editable ".[gymnax]"
	@touch $@
