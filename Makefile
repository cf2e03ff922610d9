PYTHON ?= python3
BIN := .venv/bin
PAPERS := exponential-backlog declining-horizon ramp-weibull ramp-weibull-backlog power-demand flexible-rate
LINKS := src/lotwise/formulations src/lotwise/solve src/lotwise/data

.PHONY: demo test test-slow lint docs tables pages wheel-test

demo: .venv/base $(LINKS)
	@for name in $(PAPERS); do $(BIN)/lotwise solve $$name || exit 1; echo; done

test: .venv/dev $(LINKS)
	$(BIN)/pytest -n auto --maxprocesses 4 -q -m "not slow"

test-slow: .venv/dev $(LINKS)
	$(BIN)/pytest -n auto --maxprocesses 4 -q -m slow

lint: .venv/dev $(LINKS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=src $(BIN)/mypy -p lotwise

docs: .venv/dev
	$(BIN)/mkdocs build --strict

# Rewrites the parts of docs/ that come from the models' declarations.
tables: .venv/dev
	$(BIN)/python docs/generate.py

# Runs the manual's commands, and rewrites their output and figures there.
pages: tables
	$(BIN)/python docs/illustrate.py

# Installs the built wheel, without extras, and solves from outside the checkout.
wheel-test: .venv/dev
	rm -rf dist build/lib && $(BIN)/python -m build --wheel . >/dev/null
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && $(PYTHON) -m venv "$$folder/venv" \
	  && "$$folder/venv/bin/pip" install -q -c constraints.txt dist/*.whl && cd "$$folder" \
	  && touch solve.py && venv/bin/lotwise solve exponential-backlog && venv/bin/lotwise report flexible-rate --out page.html

# Editors and type checkers do not run the import hook that maps the three top folders into the package.
# So the folders are linked into src/lotwise, and src is put on the environment's path.
$(LINKS):
	ln -s ../../$(@F) $@

SHOW_TO_EDITORS = echo "$(CURDIR)/src" > "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/lotwise-src.pth"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lotwise needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e .
	$(SHOW_TO_EDITORS)
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	$(SHOW_TO_EDITORS)
	touch $@ .venv/base
