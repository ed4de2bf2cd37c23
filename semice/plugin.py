"""Small tools for those who write a plugin; the built-in plugins use nothing else."""

from semice.errors import real, whole
from semice.models.jump import log_density, log_tail
from semice.models.registry import as_jump
from semice.numerics.logs import Array, log1mexp

__all__ = ["Array", "as_jump", "log1mexp", "log_density", "log_tail", "real", "whole"]
