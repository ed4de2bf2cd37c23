"""Laws as users write them: a tail and a density, and no formula for anything else."""

import math

import numpy as np
from scipy import special

from semice import JumpModel


def handmade(name, logsf, logpdf, **attributes):
    methods = {"logsf": lambda _, x: logsf(x), "logpdf": lambda _, x: logpdf(x)}
    return type(name, (JumpModel,), methods | attributes)()


def exponential(name="Plain", **attributes):
    return handmade(name, np.negative, np.negative, **attributes)


def bare(law):
    """`law` without its formulas, and without its list of kinks."""
    return handmade("Bare", law.logsf, law.logpdf, support=law.support, atoms=law.atoms)


def normal(mean=0.0, deviation=1.0):
    return handmade(
        "Normal",
        lambda x: special.log_ndtr((mean - x) / deviation),
        lambda x: -0.5 * ((x - mean) / deviation) ** 2 - math.log(deviation * math.sqrt(2 * math.pi)),
        support=(-math.inf, math.inf),
    )


def uniform(low=0.0, high=1.0):
    return handmade(
        "Uniform",
        lambda x: np.log((high - x) / (high - low)),
        lambda x: np.full(x.shape, -math.log(high - low)),
        support=(low, high),
    )
