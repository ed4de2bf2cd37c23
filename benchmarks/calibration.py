"""How often the 95% interval holds the exact value, over fixed, compound and dependent cases."""

import argparse
import math
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from cases import OTHERS, PAPER_COMPOUND, PAPER_FIXED
from measure import table

import semice


def kind(case):
    return (
        "dependent" if "copula" in case.model else "compound" if isinstance(case.model.get("count"), dict) else "fixed"
    )


def runs(samples, seeds, case):
    """For each seed: whether the interval holds, the offset in stated errors, and whether the run warned."""
    model, first, found = semice.load(case.model), zlib.crc32(f"{case.name}{samples}".encode()), []
    for seed in range(first, first + seeds):
        result = semice.estimate(model, case.threshold, samples=samples, seed=seed)
        low, high = result.log_confidence_interval()
        offset = abs(math.expm1(result.log_probability - case.log_probability)) / result.relative_error
        found.append((low <= case.log_probability <= high, offset, bool(result.warnings)))
    return found


def row(name, found):
    unwarned = [offset for _, offset, warned in found if not warned]
    covered = sum(holds for holds, _, _ in found) / len(found)
    return name, len(found), f"{covered:.1%}", max(unwarned, default=0.0), len(found) - len(unwarned)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=28)
    parser.add_argument("--samples", type=int, nargs="+", default=[2**12, 2**16])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--only", default="", help="cases whose name holds this text")
    parser.add_argument("--each", action="store_true", help="a row for each case")
    arguments = parser.parse_args()
    cases = [case for case in PAPER_FIXED + PAPER_COMPOUND + OTHERS if arguments.only in case.name]
    with ProcessPoolExecutor(arguments.workers) as pool:
        for samples in arguments.samples:
            groups = {}
            for case, found in zip(cases, pool.map(partial(runs, samples, arguments.seeds), cases), strict=True):
                groups.setdefault(case.name if arguments.each else kind(case), []).extend(found)
            groups["all"] = [run for found in groups.values() for run in found]
            header = (f"{samples:,} samples", "runs", "covered", "most errors off, unwarned", "warned")
            table(header, (row(name, found) for name, found in groups.items()))


if __name__ == "__main__":
    main()
