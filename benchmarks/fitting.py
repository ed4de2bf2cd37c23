"""Time and peak memory of `semice.fit` on a long file, against a file a tenth as long.

    python benchmarks/fitting.py [--rows 1000000] [--style plain|european|xlsx]

Each fit runs in a fresh process, reads losses and dates, and ranks all the usual families.
Exits with 1 if the long file takes 1 GB or more, or over twelve times as long as the short one.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

# The small fit first takes imports out of the timing, where they would flatter the ratio.
MEASURE = """
import json, resource, sys, time
import semice
semice.fit([1, 2, 3, 5, 8, 13], family="gamma")
start = time.process_time()
fit = semice.fit(sys.argv[1])
seconds = time.process_time() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([fit.losses.size, seconds, peak]))
"""


def write_claims(path: Path, rows: int, style: str) -> None:
    rng = np.random.default_rng(rows)
    calendar = np.arange("2015-01-01", "2025-01-01", dtype="datetime64[D]").tolist()
    days = (calendar[index] for index in np.sort(rng.integers(0, len(calendar), rows)))
    claims = enumerate(zip(days, rng.lognormal(9, 1.5, rows).round(2) + 1, strict=True))
    if style == "xlsx":
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        sheet.append(["claim", "date", "line", "loss"])
        for number, (day, loss) in claims:
            sheet.append([number, day, "fire", loss])
        book.save(path)
        return
    swap = str.maketrans(",.", ".,")
    with path.open("w", encoding="cp1252") as file:
        if style == "plain":
            file.write("claim,date,line,loss\n")
            file.writelines(f"C{number},{day},fire,{loss:.2f}\n" for number, (day, loss) in claims)
        else:
            file.write("Nr;Datum;Sparte;Schaden\n")
            for number, (day, loss) in claims:
                file.write(f"C{number};{day:%d.%m.%Y};Feuer;{format(loss, ',.2f').translate(swap)} €\n")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--style", choices=["plain", "european", "xlsx"], default="plain")
    arguments = parser.parse_args()
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (arguments.rows // 10, arguments.rows):
            path = Path(folder, "claims.xlsx" if arguments.style == "xlsx" else "claims.csv")
            write_claims(path, rows, arguments.style)
            fitted, seconds, peak = json.loads(subprocess.check_output([sys.executable, "-c", MEASURE, path]))
            print(f"{fitted:>10,} rows  {seconds:6.2f} s of CPU  {peak / 1e6:5.0f} MB")
            times.append(seconds)
    print(f"ten times the rows took {times[1] / times[0]:.1f} times as long")
    return int(fitted != arguments.rows or peak >= 1e9 or times[1] > 12 * times[0])


if __name__ == "__main__":
    sys.exit(main())
