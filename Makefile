# `make demo` and `make test` set up all that they need.

PYTHON ?= $(shell sh .ci/set-up find-python)
OLDEST_PYTHON ?= python3.11
NEWEST_PYTHON ?= $(shell sh .ci/set-up find-newest-python)
# The Vagrant VM names its own, outside the folder that it shares with the host.
VENV := $(or $(FAIRCAST_VENV),.venv)
VM_DIR ?= .vm-check
BIN := $(VENV)/bin
PIP_INSTALL := -m pip install --quiet $(INSTALL_FLAGS)
# The lock file limits the versions; only what is asked for is installed.
INSTALL := $(BIN)/python $(PIP_INSTALL) --constraint requirements.lock --editable

# After `sudo make` in a user's own clone, each step runs as that user, who so owns what it makes.
ifneq ($(filter-out 0,$(SUDO_UID)),)
ifeq ($(shell id -u) $(shell stat -c %u . 2>/dev/null),0 $(SUDO_UID))
SHELL := runuser -u $(SUDO_USER) -- env -u SUDO_UID /bin/sh
endif
endif

.PHONY: demo check lint quick-tests test bench box vm-check lock
.PHONY: emulator-tools check-tools test-tools
.PHONY: ci ci-first ci-newest-python ci-lowest-versions ci-quick-tests ci-untimed

demo: emulator-tools $(VENV)/.installed
	$(BIN)/faircast run five-flows

# All that needs no real packets, and so no namespaces.
check: lint quick-tests

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick-tests: check-tools $(VENV)/.installed-dev
	$(BIN)/pytest -m "not mininet" --numprocesses auto --maxprocesses 8 --dist loadfile

# The tests on real packets come last and one at a time, as they need a quiet machine.
# `faircast sudo` goes through sudo only where user namespaces are refused.
test: test-tools check
	$(BIN)/faircast sudo $(BIN)/pytest -m mininet

# `make test`, the quick tests on the newest Python, and the main job at the lowest versions.
# Nothing runs beside the tests that need real time. All else runs two at a time, to use both cores.
ci: export FAIRCAST_INSTALLED := $(VENV)-lowest
ci: test-tools
	$(MAKE) --jobs 2 --output-sync=target ci-first INSTALL_FLAGS=--no-compile
	$(BIN)/faircast sudo $(BIN)/pytest -m "mininet and not untimed" --deselect $(SAME_AS_THE_DEMO)

# tests/test_installed.py makes the same run and holds it to the same rates, but only in `make ci`.
SAME_AS_THE_DEMO := \
	tests/hostapps/protocols/overlay_price/test_rates.py::test_the_papers_example_on_mininet

# Python compiles only the modules that it imports, and keeps them for the next process.
unexport PYTHONDONTWRITEBYTECODE

ci-first: ci-newest-python lint ci-lowest-versions ci-quick-tests ci-untimed

# The slowest files are left to the other Python: long simulations, the browser and Dask.
SLOW_TESTS := hostapps/protocols labs emulation/cli/test_reproduce.py emulation/cli/test_evaluate.py \
	emulation/planning/test_limits.py emulation/reporting/test_page.py \
	emulation/sweeping emulation/engines/sim emulation/engines/test_link_effects.py \
	emulation/reproduction fuzz test_installed.py
ci-newest-python:
	$(MAKE) $(VENV)-newest/.installed-dev FAIRCAST_VENV=$(VENV)-newest PYTHON="$(NEWEST_PYTHON)"
	$(VENV)-newest/bin/pytest -m "not mininet" $(SLOW_TESTS:%=--ignore tests/%)

# From a wheel, and on Python 3.11, since the lowest versions have no builds for later ones.
ci-lowest-versions:
	@sh .ci/set-up venv "$(OLDEST_PYTHON)" $(VENV)-lowest
	$(VENV)-lowest/bin/python $(PIP_INSTALL) --constraint requirements-lowest.lock .

ci-quick-tests: ci-lowest-versions $(VENV)/.installed-dev
	$(MAKE) quick-tests

ci-untimed: $(VENV)/.installed-dev
	$(BIN)/faircast sudo $(BIN)/pytest -m untimed

# Five speeds, each against its baseline. Give it a quiet machine.
bench: $(VENV)/.installed-dev
	@sh .ci/set-up tools ip tc unshare ifconfig
	$(BIN)/faircast sudo $(BIN)/python -m tests.benchmarks.speed

# A Vagrant box for each provider, with faircast installed.
box:
	@sh .ci/set-up tools debootstrap qemu-img mke2fs sfdisk unshare git
	bash vagrant/box.sh "$(VM_DIR)"

# Provisions Debian, boots it in QEMU and measures netem there. Too slow for CI.
vm-check:
	@sh .ci/set-up tools debootstrap qemu-system-x86_64 mke2fs unshare git
	bash vagrant/check.sh "$(VM_DIR)"

# After a change of dependencies. Needs uv.
LOCK := uv pip compile pyproject.toml --python-version 3.11 --quiet --no-annotate \
	--custom-compile-command "make lock"
lock:
	$(LOCK) --extra dev --universal --output-file requirements.lock
	rm -f requirements-lowest.lock
	$(LOCK) --resolution lowest-direct --python-platform linux --output-file requirements-lowest.lock

emulator-tools:
	@sh .ci/set-up tools ip tc unshare

check-tools:
	@sh .ci/set-up tools git shellcheck chromium

test-tools:
	@sh .ci/set-up tools ip tc unshare iperf3 traceroute ping tcpdump ffmpeg git shellcheck \
		chromium

$(BIN)/pip:
	@sh .ci/set-up venv "$(PYTHON)" $(VENV)

$(VENV)/.installed: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing faircast and its Python packages into $(VENV)"
	@$(INSTALL) .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing faircast, its Python packages and its test tools into $(VENV)"
	@$(INSTALL) ".[dev]"
	@touch $@ $(VENV)/.installed
