"""`semice quantile`."""

from typing import Any

import click

from semice.cli import output
from semice.cli.options import effort_options, json_option, model_options, read_model, risk_method_option
from semice.errors import InputError
from semice.estimators.estimate import checked_seed
from semice.risk import measures
from semice.risk.results import Amount, headline, share_table


@click.command(short_help="The quantile, the expected shortfall and each line's share of it.")
@click.option("--level", type=float, metavar="P", help="The level, such as 0.999.")
@click.option("--tail", type=float, metavar="P", help="In its place, 1 - level, such as 1e-3.")
@click.option("--shortfall/--no-shortfall", default=True, help="Give the expected shortfall too.  [default: shortfall]")
@click.option("--allocate", is_flag=True, help="Share the shortfall out among the jumps or lines.")
@model_options
@risk_method_option
@effort_options
@json_option
def quantile(
    path: str | None,
    jumps: tuple[str, ...],
    count: str | None,
    copula: str | None,
    shortfall: bool,
    allocate: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """The quantile (value at risk) and the expected shortfall of the sum in MODEL, a TOML or JSON file."""
    model = read_model(path, jumps, count, copula)
    options["seed"] = checked_seed(options["seed"])
    if allocate and not shortfall:
        raise InputError("--allocate shares out the shortfall, so it does not go with --no-shortfall")
    shares = measures.allocate(model, **options) if allocate else None
    amounts = [shares.quantile, shares.shortfall] if shares else _amounts(model, shortfall, options)
    if as_json:
        parts = shares and {key: shares.to_dict()[key] for key in ("shares", "errors", "samples", "seed", "warnings")}
        mean = amounts[1].to_dict() if shortfall else None
        output.print_json(amounts[0].to_dict() | {"shortfall": mean, "allocation": parts})
        return
    lines, method = [click.style(headline(amount), bold=True) for amount in amounts], amounts[0].method
    if shares:
        lines += ["", *share_table(shares), ""]
        samples, seconds, warnings = shares.samples, shares.shortfall.seconds, shares.warnings
        method += " and semiparametric" * (method == "convolution" and samples > 0)
    else:
        samples, seconds = sum(each.samples for each in amounts), sum(each.seconds for each in amounts)
        warnings = [warning for each in amounts for warning in each.warnings]
    lines += [output.model_line(model), output.effort_line(method, samples, seconds, options["seed"])]
    output.print_text(lines, warnings)


def _amounts(model: Any, shortfall: bool, options: dict[str, Any]) -> list[Amount]:
    start = measures.quantile(model, **options)
    try:
        return [start, measures.expected_shortfall(model, **options)] if shortfall else [start]
    except InputError as error:
        raise InputError(f"{error}; --no-shortfall gives the quantile alone") from None
