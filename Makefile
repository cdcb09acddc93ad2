# Each target sets up what it needs from the pins in requirements/. See docs/book.md.

PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$python && break; done)
ENGINE ?= auto
BIN := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
RUN := .venv/$(BIN)/python -m

.PHONY: book quick pdf test test-browser test-paste test-samplers bench pins clean
.NOTPARALLEL:

book: .venv/book.installed
	$(RUN) scripts.build --engine $(ENGINE)

quick: .venv/book.installed
	$(RUN) scripts.build --engine $(ENGINE) --profile quick

pdf: .venv/book.installed
	$(RUN) scripts.build --pdf

test: .venv/test.installed
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) pytest -n auto

# Needs Chromium, and the quick book as Quarto builds it.
test-browser: ENGINE = quarto
test-browser: quick .venv/browser.installed
	$(RUN) pytest -m browser tests/scripts/test_browser.py

# To try one page, and build only its notebooks: python -m scripts.paste chapters/NAME.qmd
test-paste: quick .venv/test.installed
	$(RUN) pytest -n auto -m paste tests/scripts/test_paste.py

# PyMC holds back other libraries, so it gets an environment of its own.
test-samplers: .venv-samplers/samplers.installed
	.venv-samplers/$(BIN)/python -m pytest -m samplers

bench: .venv/bench.installed
	$(RUN) benchmarks

clean:
	rm -rf _book _book-quick _book-pdf _book-quick-pdf _variables.yml results .quarto dist .hypothesis .*_cache

# The book has one version of each library on every Python, so that its numbers agree.
COMPILE := $(RUN) uv pip compile pyproject.toml requirements/build.in --quiet --upgrade \
	--universal --python-version 3.11 --no-annotate --custom-compile-command "make pins"
pins: .venv/pyvenv.cfg
	$(RUN) pip install --quiet --upgrade uv
	$(COMPILE) -o requirements/book.txt --extra book --fork-strategy fewest
	$(COMPILE) -o requirements/test.txt -c requirements/book.txt --all-extras --group test
	$(COMPILE) -o requirements/bench.txt -c requirements/test.txt --group bench
	$(COMPILE) -o requirements/browser.txt -c requirements/test.txt --group browser
	$(COMPILE) -o requirements/samplers.txt --extra book --extra netcdf --group test --group samplers

.venv/pyvenv.cfg .venv-samplers/pyvenv.cfg:
	$(if $(PYTHON),,$(error Python 3.11 or later was not found: install it, or name it with PYTHON=))
	$(PYTHON) -m venv $(@D) || { rm -f $@; exit 1; }

define install
@echo "Installing $< into $(@D)"
@$(@D)/$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps -r $<
@$(@D)/$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
@touch $@
endef

.venv/%.installed: requirements/%.txt pyproject.toml .venv/pyvenv.cfg
	$(install)

.venv-samplers/%.installed: requirements/%.txt pyproject.toml .venv-samplers/pyvenv.cfg
	$(install)
