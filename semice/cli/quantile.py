"""`semice quantile`."""

from typing import Any

import click

from semice.cli import output
from semice.cli.options import effort_options, json_option, model_options, read_model, risk_method_option
from semice.estimators.estimate import checked_seed
from semice.risk import measures
from semice.risk.results import headline, share_table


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
    shares = measures.allocate(model, **options) if allocate else None
    if shares:
        amounts, seconds = [shares.quantile, shares.shortfall], shares.shortfall.seconds
    else:
        amounts = [ask(model, **options) for ask in (measures.quantile, measures.expected_shortfall)[: 1 + shortfall]]
        seconds = sum(amount.seconds for amount in amounts)
    if as_json:
        parts = shares and {key: shares.to_dict()[key] for key in ("shares", "errors", "samples", "seed", "warnings")}
        mean = amounts[1].to_dict() if len(amounts) > 1 else None
        output.print_json(amounts[0].to_dict() | {"shortfall": mean, "allocation": parts})
        return
    lines = [click.style(headline(amount), bold=True) for amount in amounts]
    method, samples = amounts[0].method, sum(amount.samples for amount in amounts)
    if shares:
        lines += ["", *share_table(shares), ""]
        samples = shares.samples
        method += " and semiparametric" * (method == "convolution" and samples > 0)
    lines += [output.model_line(model), output.effort_line(method, samples, seconds, options["seed"])]
    output.print_text(lines, shares.warnings if shares else [each for amount in amounts for each in amount.warnings])
