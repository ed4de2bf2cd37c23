"""The time of `semice tail` as a whole process, against that of importing `scipy.stats`.

    python benchmarks/startup.py

The two take turns, and the least time of each counts. Exits with 1 if the command takes over 2.5 times as long.
"""

import subprocess
import sys
from functools import partial
from pathlib import Path

from measure import seconds, table

MOST = 2.5
ROUNDS = 3
MODEL = Path(__file__).resolve().parent.parent / "examples" / "weibull.toml"
COMMANDS = {
    'python -c "import scipy.stats"': ["-c", "import scipy.stats"],
    "semice tail examples/weibull.toml --threshold 200": ["-m", "semice", "tail", MODEL, "--threshold", "200"],
}


def main():
    runs = [partial(subprocess.check_output, [sys.executable, *arguments]) for arguments in COMMANDS.values()]
    rounds = [[seconds(run, repeats=1) for run in runs] for _ in range(ROUNDS)]
    times = [min(column) for column in zip(*rounds, strict=True)]
    rows = ((f"`{name}`", time, time / times[0]) for name, time in zip(COMMANDS, times, strict=True))
    table(["command", "seconds", "ratio"], rows)
    return int(times[1] > MOST * times[0])


if __name__ == "__main__":
    sys.exit(main())
