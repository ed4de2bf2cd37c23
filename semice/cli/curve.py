"""`semice curve`."""

import re
from typing import Any

import click
import numpy as np

from semice.cli import output
from semice.cli.options import (
    PATH,
    check_outputs,
    effort_options,
    json_option,
    model_options,
    read_model,
    risk_method_option,
)
from semice.errors import InputError, real, whole
from semice.risk.curve import MAX_POINTS, exceedance_curve, point_table

_RANGE_POINTS = 20


@click.command(short_help="The exceedance curve, as a table, a CSV file or a plot.")
@click.option("--thresholds", metavar="LIST", help="Such as 100,200,500; or 100:500:9 for nine at equal steps.")
@click.option(
    "--return-periods",
    metavar="LIST",
    help="Such as 10,100,200; or 10:1000:9 for nine at equal ratios.  [default: from 2 to 10000]",
)
@click.option("--csv", type=PATH, metavar="FILE.csv", help="Write the points with their 95% band.")
@click.option("--plot", type=PATH, metavar="FILE.png", help="Write a plot with the band: png, svg or pdf.")
@model_options
@risk_method_option
@effort_options
@json_option
def curve(
    path: str | None,
    jumps: tuple[str, ...],
    count: str | None,
    copula: str | None,
    thresholds: str | None,
    return_periods: str | None,
    csv: str | None,
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """How often the sum in MODEL, a TOML or JSON file, exceeds each of many thresholds."""
    model = read_model(path, jumps, count, copula)
    check_outputs(path, {"--csv": csv, "--plot": plot})
    if plot is not None:
        from semice.risk.plot import plot_format

        plot_format(plot)
    result = exceedance_curve(
        model,
        thresholds=_numbers("--thresholds", thresholds, ratios=False),
        return_periods=_numbers("--return-periods", return_periods, ratios=True),
        **options,
    )
    if csv is not None:
        result.save(csv)
    if plot is not None:
        result.plot(plot)
    if as_json:
        output.print_json(result.to_dict())
        return
    effort = output.effort_line(result.method, result.samples, result.seconds, result.seed)
    lines = [*point_table(result), "", output.model_line(model), effort, *output.written(csv, plot)]
    output.print_text(lines, result.warnings)


def _numbers(flag: str, text: str | None, *, ratios: bool) -> list[float] | None:
    """The numbers in a list of single ones and ranges FIRST:LAST:POINTS."""
    if text is None:
        return None
    numbers: list[float] = []
    for item in text.split(","):
        if re.fullmatch(r"0\d\d", item):
            raise InputError(f"commas in {flag} separate numbers; write {text} without thousands separators")
        try:
            first, *rest = map(float, item.split(":", 2))
        except ValueError:
            raise InputError(
                f"{flag} must be numbers such as 10,20,50 or a range such as 10:50:5, not {item!r}"
            ) from None
        if not rest:
            numbers.append(first)
            continue
        ends = (real(f"each end of a range in {flag}", end, above=1 if ratios else None) for end in (first, rest[0]))
        points = whole(f"the points of a range in {flag}", [*rest, _RANGE_POINTS][1], at_least=2, at_most=MAX_POINTS)
        spaced = np.geomspace(next(ends), next(ends), points) if ratios else np.linspace(next(ends), next(ends), points)
        numbers += [float(f"{number:.14g}") for number in spaced]
    return numbers
