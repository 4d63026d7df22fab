# The report in a real browser, and run folders in real ParaView. On Debian or Ubuntu these fetch
# what they need; elsewhere, put chromium and pvpython on the path.
PARAVIEW := $(VENV)/paraview

.PHONY: test-browser test-paraview

test-browser: $(READY)
	$(BIN)/python -m pip install --quiet "playwright>=1.45"
	command -v chromium-headless-shell || command -v chromium || \
		sh scripts/system-packages.sh chromium-headless-shell fonts-dejavu-core || \
		$(BIN)/playwright install --with-deps --only-shell chromium
	$(BIN)/pytest -q tests/views/test_browser.py

test-paraview: $(READY) $(PARAVIEW)/pvpython
	PVPYTHON=$(abspath $(PARAVIEW))/pvpython $(BIN)/pytest -q tests/views/test_paraview.py

$(PARAVIEW)/pvpython: | $(READY)
	sh scripts/unpack-paraview.sh $(PARAVIEW)
