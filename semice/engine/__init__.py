"""The one road from a target to an estimate: chains, fitted marginals, weighted samples. It knows no law by name."""
