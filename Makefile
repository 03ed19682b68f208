PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal

.PHONY: demo test slow cocotb prove silicon soak bench manual lint

demo: $(VENV)/.installed
	@$(BIN)/bittide demo

test: $(VENV)/.installed-dev
	$(PYTEST)

slow: $(VENV)/.installed-dev
	$(PYTEST) -m "slow and not soak"

cocotb: $(VENV)/.installed-dev
	$(PYTEST) --verbose -m "not soak" $$(grep -rlE --include='test_*.py' 'run_bench|own_bench' tests/hdl tests/sim)

prove: $(VENV)/.installed-dev
	$(PYTEST) -m proof

silicon: $(VENV)/.installed-dev
	$(PYTEST) -m silicon

soak: $(VENV)/.installed-dev
	$(PYTEST) -m soak

bench: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/run.py $(ONLY)

manual: $(VENV)/.installed-dev
	PYTHONPATH=tests $(BIN)/python tests/test_manual.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/.installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -r requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

$(VENV)/.installed-dev: requirements-dev.txt $(VENV)/.installed
	$(BIN)/python -m pip install --quiet -r requirements-dev.txt
	touch $@
