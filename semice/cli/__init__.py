"""The command line. It reads options and prints results; the mathematics is elsewhere."""

from typing import Any

import click

from semice import __version__
from semice.cli.fit import fit
from semice.cli.models import models
from semice.errors import InputError


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2)


@click.group(cls=_Commands, commands=[fit, models], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="semice")
def main() -> None:
    """The probability that a sum of random jumps exceeds a threshold, however small it is."""
