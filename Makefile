PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
METHOD ?= joint
REPLICATIONS = simple factors bayesian manova mca
N_STUDIES ?= 3000
# A file's tests stay in one worker, so that they share its fitted fixtures.
PYTEST = $(BIN)/pytest -q -n auto --maxprocesses 8 --dist loadfile

.PHONY: demo test test-quick test-combinations test-oldest lint docs figures wheel replicate-quick

demo: $(VENV)/installed
	$(BIN)/python examples/bfi.py --method $(METHOD)

test: $(VENV)/installed
	$(PYTEST)

test-quick: $(VENV)/installed
	$(PYTEST) -m "not slow" tests

test-combinations: $(VENV)/installed
	N_STUDIES=$(N_STUDIES) $(BIN)/pytest -q -n auto tests/engine/test_combinations.py

# The lowest releases that pyproject.toml allows, and a pyarrow and a polars of their time.
OLDEST = scikit-learn==1.6.* numpy==1.26.* scipy==1.11.* joblib==1.4.* pandas==2.2.* \
	pyarrow==17.* polars==1.22.*

test-oldest:
	$(MAKE) test VENV=.venv-oldest PIN='$(OLDEST)'

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build

figures: $(VENV)/installed
	$(BIN)/python examples/figures.py
	$(BIN)/python examples/concept_figures.py
	$(BIN)/python -m benchmarks.figures
	$(BIN)/python docs/method_table.py

wheel: $(VENV)/installed
	PYTHON=$(abspath $(BIN))/python .ci/check-wheel

replicate-quick: $(VENV)/installed
	for paper in $(REPLICATIONS); do $(BIN)/python -m benchmarks.replicate_$$paper --quick || exit; done

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --upgrade -e '.[dev]' $(foreach pin,$(or $(PIN),scikit-learn),'$(pin)')
	touch $@
