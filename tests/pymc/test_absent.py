"""semice without PyMC."""

import subprocess
import sys

import pytest

import semice


def test_a_missing_pymc_is_reported_with_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymc", None)
    with pytest.raises(semice.InputError, match=r'needs PyMC.*pip install "\.\[pymc\]"'):
        semice.from_pymc(object(), "claims")


def test_other_models_never_import_pymc():
    script = (
        "import sys, semice\n"
        "semice.estimate(semice.load({'jump': {'family': 'exponential'}, 'count': 2}), 9, samples=256, seed=1)\n"
        "print([name for name in ('pymc', 'pytensor') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"
