# Each target makes its own virtual environment, and makes it anew when pyproject.toml changes.
PYTHON ?= python3
BIN := $(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test schemas

demo: .venv-demo/ready
	.venv-demo/$(BIN)/mtkde demo -o demo --overwrite

test: .venv/ready
	.venv/$(BIN)/ruff check .
	.venv/$(BIN)/ruff format --check .
	.venv/$(BIN)/mypy
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv/$(BIN)/pytest -n 2 --dist loadfile $(PYTEST_ARGS)

schemas: .venv/ready
	.venv/$(BIN)/python data_schemas/generate.py

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv-demo
	.venv-demo/$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv
	.venv/$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[dev]"
	touch $@
