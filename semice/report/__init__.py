"""The evidence for an estimate: its chains, diagnostics, plots and page. `plots` is the public module."""
