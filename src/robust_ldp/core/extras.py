"""Libraries that only some features need."""

from collections.abc import Iterator
from contextlib import contextmanager

from .checks import InputError


@contextmanager
def needs(extra: str, feature: str) -> Iterator[None]:
    """Around the imports of a feature: turn a missing library into the name of its extra."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"{feature} needs the {extra} extra (robust-ldp[{extra}]), as {error.name} is missing. "
            f"In a checkout, run: pip install '.[{extra}]'"
        ) from None
