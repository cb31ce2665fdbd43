PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
METHOD ?= chained

.PHONY: demo test test-oldest lint

demo: $(VENV)/installed
	$(BIN)/python examples/bfi.py --method $(METHOD)

test: $(VENV)/installed
	$(BIN)/pytest -q -n auto

# The same tests on the oldest scikit-learn that the package supports.
test-oldest:
	$(MAKE) test VENV=.venv-oldest PIN='scikit-learn==1.6.*'

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --upgrade -e '.[dev]' '$(or $(PIN),scikit-learn)'
	touch $@
