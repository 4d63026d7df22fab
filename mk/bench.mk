# The solver beside its peers; see benchmarks/README.md. Run it on an idle machine.
# Numba doubles the time to import DOLFINx, so the peers have an environment of their own.
PEERS_VENV ?= .venv-peers
PEERS_READY := $(PEERS_VENV)/.ready

.PHONY: bench bench-tune

bench: $(READY) $(PEERS_READY)
	PEERS_VENV=$(PEERS_VENV) $(BIN)/python benchmarks/solver.py $(ARGS)

bench-tune: $(READY) $(PEERS_READY)
	PEERS_VENV=$(PEERS_VENV) $(BIN)/python benchmarks/tune_peers.py $(ARGS)

$(PEERS_READY): benchmarks/peers/requirements.txt
	@sh scripts/make-venv.sh $(PEERS_VENV)
	$(PEERS_VENV)/bin/python -m pip install --quiet --requirement $<
	@touch $@
