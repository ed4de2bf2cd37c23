"""The questions that follow from the tail: ruin, quantiles, shortfall, curves, allocation and scenarios."""
