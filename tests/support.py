"""What several test files share."""

import importlib
import math
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent


def require(module):
    """Import an optional dependency. Without it a test skips, but in CI it fails."""
    return importlib.import_module(module) if os.environ.get("CI") else pytest.importorskip(module)


def chromium():
    """The path of a Chromium. Without one a test skips, but in CI it fails."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium on the PATH")
    return path


def offset(result, log_exact):
    """How many of its own stated errors a result lies from the exact value."""
    return math.expm1(result.log_probability - log_exact) / result.relative_error


def assert_right(result, log_exact, at_most):
    """The result is within five stated errors, states an error of `at_most` or less, and does not warn."""
    assert result.warnings == []
    assert result.relative_error <= at_most
    assert abs(offset(result, log_exact)) < 5


def assert_unbiased(results, log_exact):
    """The mean of independent results is within four of its errors, which one result's error would hide."""
    errors = np.array([math.expm1(result.log_probability - log_exact) for result in results])
    stated = math.sqrt(np.mean([result.relative_error**2 for result in results]))
    assert abs(errors.mean()) < 4 * stated / math.sqrt(len(results))
    assert errors.std() < 2 * stated
