"""Numerical tools that know nothing of jumps or sums."""
