"""What can be asked about: laws of jumps, counts, copulas, their sums, and the files that describe them."""
