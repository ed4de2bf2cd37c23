"""What it takes to get the same result again."""

import json
import platform
import pprint
import re
from importlib import metadata
from typing import Any

import tomli_w

from semice.engine.protocol import TargetSource
from semice.engine.result import Estimate
from semice.report.shared import ruin_of


def model_table(result: Estimate) -> dict[str, Any] | None:
    """The table that the model was loaded from, if that is plain data."""
    ruin = ruin_of(result)
    table = getattr(ruin.claims if ruin else result._evidence.model, "table", None)
    # A plugin's class may have a `table` of its own, and a dict may hold laws as objects.
    if not (isinstance(table, dict) and table.keys() & {"family", "jump", "jumps"}):
        return None
    try:
        return json.loads(json.dumps(table))
    except (TypeError, ValueError):
        return None


def model_file(result: Estimate) -> str | None:
    """The model as the text of a TOML file."""
    table = model_table(result)
    try:
        return tomli_w.dumps(table) if table else None
    except TypeError:  # JSON's null has no TOML form
        return None


def python_source(result: Estimate) -> str:
    """A script that repeats the run."""
    table, lines = model_table(result), ["import semice", ""]
    if table is None:
        lines.append("model = ...  # built in Python, as described above")
    else:
        text = pprint.pformat(table, width=72, sort_dicts=False, compact=True).replace("\n", "\n    ")
        lines[:0] = ["from math import inf", ""] if re.search(r"\binf\b", text) else []
        lines.append(f"model = semice.load(\n    {text}\n)")
    options = {"method": result.method, **result._evidence.options, "seed": result.seed}
    keywords = ", ".join(f"{name}={value!r}" for name, value in options.items() if value is not None)
    call = f"estimate(model, {result.threshold!r}"
    if ruin := ruin_of(result):
        call = f"ruin_probability(model, loading={ruin.loading or '...'}, reserve={result.threshold!r}"
    return "\n".join([*lines, f"result = semice.{call}, {keywords})"])


def versions(result: Estimate) -> dict[str, str]:
    """The software that the numbers depend on."""
    from semice import __version__

    found = {"semice": __version__, "Python": platform.python_version()}
    packages = ["NumPy", "SciPy", "ArviZ", "Matplotlib"] + ["PyMC"] * isinstance(result._evidence.model, TargetSource)
    for name in packages:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found
