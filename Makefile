# Each target installs what it needs into a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test test-slow doc lint clean
.PRECIOUS: $(VENV)/has-%

# On your own study: make demo FILES="expression.gct phenotype.cls sets.gmt"
demo: $(VENV)/has-plot
	$(BIN)/python examples/demo.py --files $(FILES)

# The tests' products are small, so a process per core beats BLAS's own threads.
PYTEST = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 \
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test: $(VENV)/has-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/has-test
	$(PYTEST) -m slow

doc: $(VENV)/has-doc
	$(BIN)/python -m sphinx -W --keep-going -q -d build/doctrees doc build/html
	@echo "The site is in build/html/index.html"

# The versions are fixed because each release of these tools brings new findings.
lint: $(VENV)/has-test
	$(INSTALL) 'ruff==0.17.*' 'mypy==2.5.*'
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf build doc/gallery doc/generated doc/sg_execution_times.rst

# The file has-NAME records that the package is installed with the extra NAME.
$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	@echo "Installing the package and its '$*' extra into $(VENV)"
	$(INSTALL) --editable '.[$*]'
	@touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
