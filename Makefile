# `make demo` and `make test` set up all that they need.

PYTHON ?= $(shell sh .ci/set-up find-python)
# The Vagrant VM names its own, outside the folder that it shares with the host.
VENV := $(or $(FAIRCAST_VENV),.venv)
VM_DIR ?= .vm-check
BIN := $(VENV)/bin
# The lock file limits the versions; only what is asked for is installed.
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements.lock --editable

.PHONY: demo check test bench vm-check lock emulator-tools test-tools

demo: emulator-tools $(VENV)/.installed
	$(BIN)/faircast run five-flows

# All that needs no real packets, and so no namespaces.
check: $(VENV)/.installed-dev
	@sh .ci/set-up tools git shellcheck chromium
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -m "not mininet" --numprocesses auto --maxprocesses 8 --dist loadfile

# The tests on real packets come last and one at a time, as they need a quiet machine.
test: test-tools check
	$(BIN)/pytest -m mininet

# Four speeds, each against its baseline. Give it a quiet machine.
bench: $(VENV)/.installed-dev
	@sh .ci/set-up tools ip tc unshare ifconfig
	$(BIN)/python -m tests.benchmarks.speed

# Provisions Debian, boots it in QEMU and measures netem there. Too slow for CI.
vm-check:
	@sh .ci/set-up tools debootstrap qemu-system-x86_64 mke2fs unshare git
	bash vagrant/check.sh "$(VM_DIR)"

# After a change of dependencies. Needs uv.
lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --quiet \
		--no-annotate --custom-compile-command "make lock" --output-file requirements.lock

emulator-tools:
	@sh .ci/set-up tools ip tc unshare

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
