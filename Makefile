PYTHON ?= python3
BIN := .venv/bin
RUNNABLE := .venv/.runnable
INSTALLED := .venv/.installed
RTP_PEER := .tools/node_modules/rtpmidi
JACK1 := .tools/jack1
PAGE_TOOLS := node_modules/.package-lock.json

.PHONY: help demo test test-page test-devices test-windows quick quick-windows real wheels lint rehearse bench fuzz

help: ## Show this list
	@grep -hE '^[a-z-]+:.*##' Makefile | sed -E 's/:.*## /\t/'

demo: $(RUNNABLE) ## Play a piece between two nodes on loopback
	$(BIN)/msnet demo

test: $(INSTALLED) $(RTP_PEER) $(JACK1) ## Run the tests, but for those in a browser, a guest or Wine
	$(MAKE) --jobs 2 --output-sync --keep-going --no-print-directory quick real

test-page: $(INSTALLED) $(PAGE_TOOLS) ## Run the tests of the patchbay, in Chromium
	$(BIN)/pytest -q -rs -n 2 tests/real/patchbay

test-devices: $(INSTALLED) ## Run the tests of ALSA and USB devices, in a QEMU guest
	$(BIN)/python -m tests.rig.guest

test-windows: $(INSTALLED) ## Run a Windows node, under Wine, beside a Linux one
	$(BIN)/pytest -q -rs tests/windows

quick-windows: $(INSTALLED) ## Run the tests that need no other process, under Wine
	nice -n 19 $(BIN)/python -m tests.rig.wine

quick: $(INSTALLED) ## Run the tests that need no other process
	nice -n 19 $(BIN)/pytest -q -rs -n auto --ignore tests/real

# These wait more than they compute, so there are more workers than cores.
real: $(INSTALLED) ## Run the tests with real processes
	$(BIN)/pytest -q -rs -n 5 --dist loadgroup tests/real --ignore tests/real/patchbay

lint: $(INSTALLED) $(PAGE_TOOLS) ## Check style, types and layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for system in linux darwin win32; do \
	  $(BIN)/mypy --platform $$system --cache-dir .mypy_cache/$$system || exit; done
	$(BIN)/lint-imports
	node_modules/.bin/eslint msnet/web/static
	node_modules/.bin/tsc --checkJs
	node_modules/.bin/prettier --log-level warn --check 'msnet/web/static/**/*.{js,ts}'

wheels: $(INSTALLED) ## Check that each system and Python installs with no compiler
	nice -n 19 $(BIN)/python -m tests.rig.wheels

rehearse: $(INSTALLED) ## Play and patch at random in virtual time: make rehearse SEEDS=10000
	$(BIN)/python -m tests.rig.rehearsal 0 $(or $(SEEDS),1000)
	$(BIN)/python -m tests.rig.gear_rehearsal 0 $(or $(SEEDS),1000)

bench: $(INSTALLED) ## Measure every figure, or some: make bench ONLY="pipes jack"
	$(BIN)/python -m bench $(ONLY)

fuzz: $(INSTALLED) ## Fuzz each parser: make fuzz SECONDS=60
	$(BIN)/pip install -q -e '.[fuzz]'
	$(BIN)/python -m tests.fuzz $(or $(SECONDS),20)

# An independent RTP-MIDI initiator. Without Node.js, the one test that uses it is skipped.
$(RTP_PEER):
	-npm install --silent --no-package-lock --prefix .tools rtpmidi@1.0.0

# Without Node.js, the test of accessibility is skipped.
$(PAGE_TOOLS): package.json
	-npm install --silent --no-package-lock && touch $@

# It conflicts with JACK2, so it is only unpacked. Off Debian, the tests that use it are skipped.
$(JACK1):
	-mkdir -p $@.part && cd $@.part && apt-get download -qq -o APT::Sandbox::User=root jackd1 libjack0 \
	  && for deb in *.deb; do dpkg -x $$deb .; done && mv ../jack1.part ../jack1

$(RUNNABLE): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

$(INSTALLED): $(RUNNABLE)
	$(BIN)/pip install -q -e '.[dev]'
	touch $@
