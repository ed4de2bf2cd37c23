"""The peers' side of `peers.py`, run in their environment: one JSON question a line in, one answer a line out."""

import json
import math
import sys
import time
import warnings

import aggregate
import numpy as np
import openturns as ot

LEVEL_SAMPLES = 200_000


def severity(jump):
    scipy_name, parameter = {
        "weibull": ("weibull_min", "shape"),
        "pareto": ("pareto", "shape"),
        "gamma": ("gamma", "shape"),
        "lognormal": ("lognorm", "sigma"),
    }[jump["family"]]
    return f"{scipy_name} {jump[parameter]!r}"


def frequency(count):
    """The mean count, and its law in the words of `aggregate`."""
    if isinstance(count, int):
        return count, "fixed"
    if count["family"] == "negative_binomial":
        return count["mean"], f"negbin {1 + count['mean'] / count['size']!r}"
    return count["mean"], {"poisson": "poisson", "geometric": "geometric zt"}[count["family"]]


def by_aggregate(model, reach, log2, tail=None):
    """The tail at `reach`, or the quantile of `tail` near it: as `aggregate` reads it, and interpolated."""
    mean, law = frequency(model["count"])
    total = aggregate.build(f"agg Total {mean!r} claims sev {severity(model['jump'])} {law}", update=False)
    bucket = 2.0 ** (math.ceil(math.log2(2 * reach)) - log2)
    started = time.perf_counter()
    total.update(log2=log2, bs=bucket, normalize=False)
    own = total.sf(reach) if tail is None else total.q(1 - tail)
    seconds = time.perf_counter() - started
    # A bucket holds what rounds to it, so its cumulative mass belongs half a bucket higher.
    edges, below = total.xs + bucket / 2, total.agg_density.cumsum()
    interpolated = 1 - np.interp(reach, edges, below) if tail is None else np.interp(1 - tail, below, edges)
    return {"values": [float(own), float(interpolated)], "seconds": seconds}


def in_normal_space(model):
    """The sum as a formula of its jumps' normal scores."""
    jump, count = model["jump"], model["count"]
    scores = [f"z{index}" for index in range(count)]
    correlation = np.where(np.eye(count), 1.0, model.get("copula", {}).get("correlation", 0.0))
    normal = ot.Normal([0.0] * count, [1.0] * count, ot.CorrelationMatrix(correlation))
    tails = [f"(erfc({score} / sqrt(2)) / 2)" for score in scores]
    if jump["family"] == "lognormal":
        terms = [f"exp({jump['sigma']!r} * {score})" for score in scores]
    elif jump["family"] == "weibull":
        terms = [f"(-log({tail}))^{1 / jump['shape']!r}" for tail in tails]
    else:
        terms = [f"{tail}^({-1 / jump['shape']!r})" for tail in tails]
    return ot.CompositeRandomVector(ot.SymbolicFunction(scores, [" + ".join(terms)]), ot.RandomVector(normal))


def by_openturns(model, threshold, seed):
    ot.RandomGenerator.SetSeed(seed)
    sampling = ot.SubsetSampling(ot.ThresholdEvent(in_normal_space(model), ot.Greater(), threshold))
    sampling.setBlockSize(LEVEL_SAMPLES // 20)
    sampling.setMaximumOuterSampling(20)
    sampling.setConditionalProbability(0.1)
    started = time.perf_counter()
    sampling.run()
    seconds = time.perf_counter() - started
    result = sampling.getResult()
    return {"value": result.getProbabilityEstimate(), "stated": result.getCoefficientOfVariation(), "seconds": seconds}


def versions():
    return {"aggregate": aggregate.__version__, "OpenTURNS": ot.__version__}


def main():
    warnings.simplefilter("ignore")
    ot.TBB.SetThreadsNumber(1)
    runs = {"aggregate": by_aggregate, "openturns": by_openturns, "versions": versions}
    for line in sys.stdin:
        question = json.loads(line)
        print(json.dumps(runs[question.pop("run")](**question)), flush=True)


if __name__ == "__main__":
    main()
