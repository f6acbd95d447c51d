# `make demo` and `make test` set up .venv the first time. They need Python 3.11 or later and a C++ compiler.

PYTHON ?= python3
PYTEST_FLAGS ?= -n auto
BIN := .venv/bin

.PHONY: demo test verify setup lint types format clean

demo: setup
	$(BIN)/subpenny demo

test: lint types
	$(BIN)/pytest $(PYTEST_FLAGS)

# The long runs: 10 million random commands a rulebook, half of them in a tiny book; then proofs, netlists and faults.
verify: setup
	$(BIN)/subpenny verify --commands 5000000 --require-coverage
	$(BIN)/pytest $(PYTEST_FLAGS) -m long

setup: .venv/installed

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "subpenny needs Python 3.11 or later: name one, as in 'make PYTHON=python3.11'" >&2; exit 2; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow the folders that pyproject.toml maps into the package, so it gets links laid out as the package is.
types: setup
	rm -rf build/types
	mkdir -p build/types/subpenny
	cd build/types/subpenny && ln -s ../../../subpenny/* ../../../golden_model ../../../hdl ../../../boards ../../../sim .
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p subpenny

format: setup
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

clean:
	rm -rf build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache
