"""Finding families by entry point."""

from semice.errors import InputError
from semice.models.jump import JumpModel


def as_jump(law: object) -> JumpModel:
    """`law` itself, or a `JumpModel` that an installed plugin makes of it."""
    if isinstance(law, JumpModel):
        return law
    raise InputError(f"a jump must be a semice.JumpModel, not {type(law).__name__}")
