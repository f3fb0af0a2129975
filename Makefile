# Every target sets up its own environment first. BUILD.md describes them.
PYTHON ?= python3
VENV ?= .venv
comma := ,
BIN := $(VENV)/bin
# Sought at every call: an environment made on a login node gains CUDA on a node that has a GPU.
CUDA ?= $(shell nvidia-smi -L >/dev/null 2>&1 && echo 1)
WITH_CUDA := $(filter-out 0,$(CUDA))
READY := $(VENV)/.ready$(if $(WITH_CUDA),-cuda)
EXTRAS := dev$(if $(WITH_CUDA),$(comma)cuda)

FAMILY = $(or $(PDE),reaction)
RUN ?= runs/$(basename $(notdir $(FAMILY)))

.PHONY: setup solve phase1 phase2 test test-slow lint accuracy shapes narrow tolerance paper bench rivals gallery gpu

setup: $(READY)

$(READY): setup.cfg constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lrpinn needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$(EXTRAS)]'
	touch $(VENV)/.ready $@

# Status 3 means that some answer is inaccurate: the picture is still worth having.
solve: $(READY)
	$(BIN)/lrpinn solve --pde='$(FAMILY)' --out='$(RUN)-solve' $(FLAGS); status=$$?; \
	case $$status in 0|3) $(BIN)/lrpinn plot --run='$(RUN)-solve' --out='$(RUN)-solve.png' || exit;; esac; \
	exit $$status

phase1: $(READY)
	$(BIN)/lrpinn phase1 --pde='$(FAMILY)' --out='$(RUN)' $(FLAGS)

phase2: phase1-done
	$(BIN)/lrpinn phase2 --run='$(RUN)' --out='$(RUN)-sweep' $(FLAGS); status=$$?; \
	case $$status in 0|3) $(BIN)/lrpinn plot --run='$(RUN)-sweep' --out='$(RUN)-sweep.png' || exit;; esac; \
	exit $$status

.PHONY: phase1-done
phase1-done: $(READY)
	@test -d '$(RUN)' || { echo "There is no $(RUN) yet: run 'make phase1 PDE=$(FAMILY)' first." >&2; exit 1; }

test: $(READY)
	$(BIN)/python -m pytest --quiet --numprocesses=2 --dist=loadgroup -m 'not slow'

test-slow: $(READY)
	$(BIN)/python -m pytest --quiet --numprocesses=2 --dist=loadgroup -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

gpu: $(READY)
	$(BIN)/python -m experiments.gpu $(if $(QUICK),--quick) $(FLAGS)

space := $() $()
listed = $(subst $(space),$(comma),$(strip $(1)))

PEERS := .venv-bench
BENCH = $(BIN)/python -m experiments.bench --peers=$(PEERS)/bin/python $(if $(PDE),--pde=$(call listed,$(PDE)))

$(PEERS)/.ready: experiments/bench/peers/requirements.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --requirement $<
	touch $@

bench: $(READY) $(PEERS)/.ready
	$(BENCH) $(FLAGS)

# Earlier names, each for a part of the benchmark.
accuracy shapes: $(READY)
	$(BENCH) --only=solve,reduced,deep $(FLAGS)

tolerance: $(READY)
	$(BENCH) --only=reduced,deep,trap $(FLAGS)

rivals: $(READY) $(PEERS)/.ready
	$(BENCH) --only=reduced,deep,ngsolve,pymor,scipy,deepxde $(FLAGS)

narrow: $(READY)
	$(BIN)/python -m experiments.narrow $(FLAGS)

gallery: $(READY)
	$(BIN)/python -m experiments.gallery $(PDE)

paper: $(READY)
	$(BIN)/python -m experiments.paper $(if $(STUDY),--study=$(STUDY)) $(if $(QUICK),--quick) $(FLAGS)
