PYTHON ?= python3
# The oldest releases that rsc-spark supports. They need Python 3.10 or 3.11.
OLDEST = 'pyspark[connect]==3.5.*' 'numpy==1.23.*' 'pyarrow==14.*' 'numba==0.59.*' 'pandas==1.5.*'

.PHONY: demo test test-all test-cluster test-compat coverage check clean

demo: .venv/installed
	.venv/bin/rsc-spark mine examples/shop.csv --config examples/shop.toml -o out/demo --overwrite
	.venv/bin/rsc-spark report out/demo -o out/demo.html

test-all: SCOPE = --all -m "not cluster"
test test-all: .venv/installed-dev
	@command -v java >/dev/null || test -n "$$JAVA_HOME" || \
		echo "There is no Java, so the Spark tests cannot run. Install Java 17 or 21 to run them."
	.venv/bin/pytest $(SCOPE) $(ARGS)

test-cluster: .venv/installed-dev
	.venv/bin/pytest --all -m cluster $(ARGS)

test-compat: .venv-compat/installed
	.venv-compat/bin/pytest --all -m "not cluster" $(ARGS)

# Coverage cannot see into compiled code, so this runs the kernels as plain Python.
coverage: .venv/installed-dev
	NUMBA_DISABLE_JIT=1 .venv/bin/coverage run --source=rsc_spark -m pytest --all tests/jit/test_kernels.py $(ARGS)
	.venv/bin/coverage report --show-missing $$(grep -rlE '^@(inline_)?kernel' rsc_spark --include='*.py' --exclude-dir=jit)

check: .venv/installed-dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

clean:
	rm -rf .venv .venv-compat .services build dist out

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	.venv/bin/pip install --quiet --editable '.[dev]'
	touch $@

.venv-compat/installed: pyproject.toml
	$(PYTHON) -m venv .venv-compat
	.venv-compat/bin/pip install --quiet --editable '.[dev]' $(OLDEST)
	touch $@
