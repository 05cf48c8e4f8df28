BIN := .venv/bin
# The tests run on two workers, so each gets one thread.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadscope --no-loadscope-reorder

.PHONY: install demo test test-notebooks test-slow test-lowest bench lint docs docs-outputs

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

test-notebooks: install
	$(PYTEST) --dist load -m slow tests/test_notebooks.py

test-slow: install
	$(PYTEST) -m slow

# The oldest version of each direct dependency that pyproject.toml allows, in an environment of its own.
LOWEST_TESTS := tests/study/tables/test_inputs.py tests/study/tables/test_workbooks.py tests/sampling/test_storage.py \
	tests/test_end_to_end.py::test_with_a_rate_constant_fixed_the_fit_report_sensitivity_and_optimum_all_run
test-lowest: install
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable .
	$(BIN)/uv pip install --quiet --python build/lowest pytest hypothesis xlsxwriter xlwt
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 build/lowest/bin/python -m pytest $(LOWEST_TESTS)

# The site, in build/site.
docs: install
	$(BIN)/mkdocs build

# Runs the examples and notebooks, and stores their output and figures.
docs-outputs: install
	$(BIN)/python -m scripts.outputs

bench: install
	$(BIN)/python -m benchmarks

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
