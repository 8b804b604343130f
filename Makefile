PYTHON ?= python3
BIN := .venv/bin
OUT ?= outputs/paper

.PHONY: run install test paper

run: install
	$(BIN)/mice $(ARGS)

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	$(BIN)/python -m compileall -q mice
	touch $@

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist worksteal

# Each sweep skips what it has finished, so the same command resumes.
FIGURES := entropy probe xy_field jamming resolution heat_capacity transfer

paper: install
	for figure in $(FIGURES); do \
	    $(BIN)/mice experiment=paper_$$figure output_dir=$(OUT) $(ARGS) || exit; \
	done
	$(BIN)/mice-report $(OUT)
