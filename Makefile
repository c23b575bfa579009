# Each target makes its own virtual environment on first use, and compiles the kernels when their source changes.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(wildcard src_cython/*)

.PHONY: demo test test-oldest test-checked bench docs figures lint clean
.PRECIOUS: $(VENV)/extra-%

demo: $(VENV)/extra-plot
	$(BIN)/python -m mslinv demo --plot demo.png

test: $(VENV)/extra-test
	$(BIN)/python -m pytest --numprocesses logical --maxprocesses 4 --dist worksteal

# These two install a copy, and run from tests/ so that they import it. TESTS="batch" runs a part.
# `test` takes the newest version of every dependency, and `test-oldest` the oldest that pyproject.toml admits.
test-oldest:
	$(PYTHON) -m venv --clear $(VENV)-oldest
	$(PYTHON) .ci/oldest.py > $(VENV)-oldest/pins.txt
	$(VENV)-oldest/bin/python -m pip install --quiet --requirement $(VENV)-oldest/pins.txt wheel
	$(VENV)-oldest/bin/python -m pip install --quiet --no-build-isolation --no-deps .
	cd tests && $(abspath $(VENV)-oldest)/bin/python -m pytest $(TESTS)

test-checked:
	$(PYTHON) -m venv --clear $(VENV)-checked
	MSLINV_BOUNDSCHECK=1 $(VENV)-checked/bin/python -m pip install --quiet ".[test]"
	cd tests && $(abspath $(VENV)-checked)/bin/python -c "from mslinv._kernels import cpu; assert cpu.bounds_checked"
	cd tests && $(abspath $(VENV)-checked)/bin/python -m pytest $(TESTS)

bench: $(VENV)/extra-bench
	$(BIN)/python -m pytest benchmarks
	$(BIN)/python benchmarks/kernels.py

docs: $(VENV)/extra-docs
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build --strict
	@echo "Open build/site/index.html."

figures: $(VENV)/extra-test
	$(BIN)/python benchmarks/figures.py

lint: $(VENV)/extra-lint
	$(BIN)/ruff check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint src_cython/*.pyx src_cython/*.pxi
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(VENV)/built: $(SOURCES)
	@echo "Building mslinv in $(VENV), which takes a few minutes. The whole log goes to $(VENV)/build.log."
	@rm -f $@
	@$(PYTHON) -m venv $(VENV)
	@{ PYTHONUNBUFFERED=1 $(BIN)/python -m pip install --verbose --editable . 2>&1 && touch $@; } \
		| tee $(VENV)/build.log | grep --line-buffered -E '^ *(Collecting|Successfully installed|.* Cythonizing|Compil.* mslinv)' || true
	@test -f $@ || { tail -n 40 $(VENV)/build.log; exit 1; }

$(VENV)/extra-%: $(VENV)/built
	@echo "Installing the extra '$*'."
	@$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	touch $@

clean:
	rm -rf $(VENV) $(VENV)-oldest $(VENV)-checked build dist *.egg-info mslinv/_kernels/*.so
