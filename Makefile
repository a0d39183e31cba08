PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-all lint test-servers test-frameworks bench clean

demo: .venv/has-demo
	$(BIN)/python examples/demo.py

test: .venv/has-test
	$(BIN)/pytest -n auto -m 'not slow'

test-slow: .venv/has-dev
	$(BIN)/pytest -n auto -m slow

test-all: test test-slow

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

SERVERS := .venv-servers/ready .venv-kserve/ready .venv-triton/ready .venv-apps/ready
test-servers: .venv/has-dev $(SERVERS)
	$(BIN)/pytest tests/servers

test-frameworks: .venv-frameworks/ready
	.venv-frameworks/bin/pytest tests/frameworks

# Those that only count queries come first, and the timed ones last.
BENCHMARKS := peers noisy texts images parity explain wiring scaling soundness
BENCHMARKS += wide_ranking proxies loading overhead event_loop programs
bench: .venv/has-bench
	@status=0; for name in $(BENCHMARKS); do \
	  printf '\n## %s\n\n' $$name; $(BIN)/python benchmarks/$$name.py || status=1; \
	done; exit $$status

clean:
	rm -rf .venv .venv-* build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Installs the project with one of its extras.
.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

# The model servers' dependencies conflict, so they get four environments. pip takes minutes to
# resolve them, so uv installs them.
.venv-servers/ready: tests/servers/requirements.txt
.venv-kserve/ready: tests/servers/requirements-kserve.txt
.venv-triton/ready: tests/servers/requirements-triton.txt
.venv-apps/ready: tests/servers/requirements-apps.txt
$(SERVERS): | .venv/has-dev
	$(PYTHON) -m venv $(@D)
	$(BIN)/uv pip install --quiet --python $(@D)/bin/python -r $^
	touch $@

.venv-frameworks/ready: tests/frameworks/requirements.txt pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet -r $< --editable '.[test]'
	touch $@
