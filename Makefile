# Each target makes its own virtual environment on first use, and compiles the kernels when their source changes.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(wildcard src_cython/*)

.PHONY: demo test bench lint clean
.PRECIOUS: $(VENV)/extra-%

demo: $(VENV)/extra-plot
	$(BIN)/python -m mslinv demo --plot demo.png

test: $(VENV)/extra-test
	$(BIN)/python -m pytest

bench: $(VENV)/extra-bench
	$(BIN)/python -m pytest benchmarks

lint: $(VENV)/extra-lint
	$(BIN)/ruff check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint src_cython/*.pyx src_cython/*.pxi
	$(BIN)/mypy

$(VENV)/built: $(SOURCES)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/extra-%: $(VENV)/built
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info mslinv/_kernels/*.so
