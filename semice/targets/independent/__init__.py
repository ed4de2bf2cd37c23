"""Sums of independent jumps, with a fixed or a random count."""
