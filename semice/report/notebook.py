"""Results in a notebook. Showing one computes nothing, and brings no style sheet into the host page."""

from typing import TYPE_CHECKING

from semice.engine.result import Estimate, headline
from semice.report.rendering import render
from semice.report.shared import model_in_words

if TYPE_CHECKING:
    from semice.report.diagnostics import Diagnostics


def summary_html(result: Estimate) -> str:
    return render("summary.html", result=result, headline=headline(result), model=model_in_words(result))


def diagnostics_html(diagnostics: "Diagnostics") -> str:
    return render("diagnostics.html", diagnostics=diagnostics)
