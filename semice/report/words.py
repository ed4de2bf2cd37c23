"""Numbers and warnings as a reader wants them."""

import math
import re


def percent(share: float) -> str:
    """A share, which never rounds to all or to nothing unless it is."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1 - 1e-12:
        return "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share <= 0.999 else f"{share:.0%}"


def reason(warning: str) -> str:
    """A warning without its closing advice, for a list under a verdict that gives that advice once."""
    return re.sub(r" Do not rely on [^.]*\.$", "", warning)


def number(value: float, form: str = ".4g") -> str:
    """A statistic, or a dash where there is none."""
    if math.isnan(value):
        return "-"
    return format(value, form) if abs(value) < 1e15 else f"{value:.3g}"
