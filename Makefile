PYTHON ?= python3
BIN := .venv/bin
PAPERS := exponential-backlog declining-horizon ramp-weibull ramp-weibull-backlog power-demand flexible-rate

.PHONY: demo test lint docs tables wheel-test

demo: .venv/base
	@for name in $(PAPERS); do $(BIN)/lotwise solve $$name || exit 1; echo; done

test: .venv/dev
	$(BIN)/pytest -n auto --maxprocesses 4 -q

# mypy needs the import layout, so the three top folders are linked into one package.
lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typing && mkdir -p build/typing/lotwise
	ln -s "$(CURDIR)"/src/lotwise/* "$(CURDIR)"/formulations "$(CURDIR)"/solve "$(CURDIR)"/data build/typing/lotwise
	cd build/typing && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p lotwise

docs: .venv/dev
	$(BIN)/mkdocs build --strict

# Rewrites the parts of docs/ that come from the models' declarations.
tables: .venv/dev
	$(BIN)/python docs/generate.py

# Installs the built wheel, without extras, and solves from outside the checkout.
wheel-test: .venv/dev
	rm -rf dist build/lib && $(BIN)/python -m build --wheel . >/dev/null
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && $(PYTHON) -m venv "$$folder/venv" \
	  && "$$folder/venv/bin/pip" install -q -c constraints.txt dist/*.whl && cd "$$folder" \
	  && touch solve.py && venv/bin/lotwise solve exponential-backlog && venv/bin/lotwise report flexible-rate --out page.html

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lotwise needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	touch $@ .venv/base
