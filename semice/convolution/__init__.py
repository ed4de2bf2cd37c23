"""Deterministic tails of independent sums, from the log tails of their jumps alone."""
