PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FLOORS ?= out/floors
RELEASE ?= 5bd1e35

# The tests keep what they compile, so that a second run takes less time.
test test-slow docs: export JAX_COMPILATION_CACHE_DIR ?= $(abspath $(VENV))/compiled

.PHONY: demo test test-slow test-install test-floors lint docs bench

demo: $(VENV)/.installed
	mkdir -p out
	$(BIN)/jaxturing fit schnakenberg inference/simulated_pattern.png --pixel-size 0.5 --unit mm \
		--free du,dv --match simulation --plot out/demo.png --overwrite
	@echo "The figure is in out/demo.png"

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

test-install: $(VENV)/.installed-dev
	$(BIN)/pytest -q -m install

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --fail-on-warning --quiet --jobs 2 --conf-dir docs --doctree-dir out/doctrees . out/site
	@echo "The site is in out/site/index.html"

# The tests, with each direct dependency at the lowest version that pyproject.toml admits.
# TESTS narrows them, as in `make test-floors TESTS=tests/sweeps`.
test-floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python -m pip install --quiet uv hypothesis nbformat playwright pytest pytest-xdist
	$(FLOORS)/bin/uv pip install --quiet --python $(FLOORS)/bin/python --resolution lowest-direct \
		--requirements pyproject.toml --extra cluster --extra explore --extra posterior --extra video
	$(FLOORS)/bin/python -m pip install --quiet --no-deps --editable .
	$(FLOORS)/bin/pytest -q -n 2 --dist worksteal $(or $(TESTS),tests)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed-bench
	mkdir -p out
	$(BIN)/python benchmarks/simulators --plot out/simulators.png --overwrite --against $(RELEASE)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
