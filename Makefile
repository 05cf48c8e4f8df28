BIN := .venv/bin
# The tests run on two workers, so each gets one thread.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadscope

.PHONY: install demo test test-slow bench lint

install: .venv/.installed

# PYTHON=/path/to/python chooses the interpreter of a new .venv.
.venv/.installed: pyproject.toml
	@if ! $(BIN)/python -m pip --version >/dev/null 2>&1; then \
		python=$$(sh .ci/find-python "$(PYTHON)") && echo "Making .venv with $$python" && "$$python" -m venv .venv; \
	fi
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@

demo: install
	$(BIN)/chemkin-pymc run models/api_synthesis/study.toml --out results/demo --seed 1 --force

test: install
	$(PYTEST)

test-slow: install
	$(PYTEST) -m slow

bench: install
	$(BIN)/python -m benchmarks

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
