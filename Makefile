PYTHON ?= python3
BIN := .venv/bin
OUT ?= outputs/paper

.PHONY: run install test lint pytest paper

run: install
	$(BIN)/mice $(ARGS)

install: .venv/installed

# pip would make the bytecode on one core, and for the libraries' own tests too. Some libraries
# hold files for a later Python, which do not compile.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt -e '.[dev]'
	$(BIN)/python -m compileall -q mice
	$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib || true
	touch $@

test: install
	$(MAKE) -j 2 lint pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pytest: install
	$(BIN)/pytest -n 2 --dist worksteal

# Each sweep skips what it has finished, so the same command resumes.
FIGURES := entropy probe xy_field jamming resolution heat_capacity transfer

paper: install
	for figure in $(FIGURES); do \
	    $(BIN)/mice experiment=paper_$$figure output_dir=$(OUT) $(ARGS) || exit; \
	done
	$(BIN)/mice-report $(OUT)
