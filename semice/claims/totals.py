"""Rows that sum up other rows. Taken for a claim, a total would be by far the largest loss."""

import re

import numpy as np

from semice.claims.amounts import is_amount
from semice.claims.cells import tidy
from semice.numerics.logs import Array

_SUMS = "totals?|totale|totaal|totalt|totaux|summ?[ae]?|somme|gesamt|(?:gesamt|zwischen)summe|i alt|итого|合計|合计"
_OTHERS = "average|avg|mean|median|count|max|maximum|min|minimum|mittelwert|moyenne"
_LABEL = re.compile(rf"(?:.{{0,30}}[- ]|sub)?(?:{_SUMS})\b.{{0,30}}|(?:{_OTHERS})\b(?: loss| claim| amount)?:?", re.I)
MAY_BE_LABELLED = re.compile("tota|sum|somme|gesamt|i alt|av[eg]|me[ad]|count|m[ai][xnt]|moy|итого|合")
"""A quick test on a whole row in lower case, which few claims pass."""

_LEAST_SUMMED = 5


def has_label(cells: list[str]) -> bool:
    """Whether the row's first text calls it a total or another summary."""
    first = next((cell for cell in cells if cell.strip() and not is_amount(cell)), "")
    return _LABEL.fullmatch(tidy(first)) is not None


def find_totals(losses: Array, labelled: dict[int, bool], last_is_full: bool) -> tuple[list[int], list[int]]:
    """The positions of the rows that are totals, and of those that claim to be but do not add up.

    "Total" is also a kind of loss, so a label alone proves nothing. `labelled` tells of each row with
    a label, or with nothing but numbers, whether it lacks cells that claims have.
    """
    values = np.where(np.isfinite(losses), losses, 0.0)
    before = np.concatenate([[0.0], np.cumsum(values)])
    totals: list[int] = []
    doubtful: list[int] = []
    removed, start = 0.0, 0
    only_at_end = min(labelled, default=0) >= losses.size - 6
    for position, is_bare in labelled.items():
        sums = [(before[position] - before[start], position - start), (before[position] - removed, position)]
        if position == 0:
            sums.append((before[-1] - values[0], losses.size - 1))
        # Totals are often rounded, or are sums of losses before their rounding.
        if any(abs(values[position] - total) <= 1e-3 * total and terms > (not is_bare) for total, terms in sums) and (
            is_bare
            or only_at_end
            or any(abs(values[position] - total) <= 1e-9 * total for total, _ in sums)
            or not position
        ):
            totals.append(position)
        elif is_bare or only_at_end:
            doubtful.append(position)
        else:
            continue
        removed, start = removed + values[position], position + 1
    last = losses.size - 1
    if last >= _LEAST_SUMMED and last not in totals and last not in doubtful:
        others = before[last] - removed
        if others > 0 and abs(values[last] - others) <= (1e-5 if last_is_full else 1e-3) * others:
            totals.append(last)
    return totals, doubtful
