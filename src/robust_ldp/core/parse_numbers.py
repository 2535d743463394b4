"""Numbers as people type them: 1e6, 1,000,000, 5% and ln3."""

import math
import re
from contextlib import suppress
from decimal import Decimal

from .checks import InputError

_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?")
_LOGARITHM = re.compile(r"ln *(?:\((.*)\)|(.*))", re.IGNORECASE)


def _exact(text: str, wanted: str) -> Decimal:
    plain = text.strip()
    if _GROUPED.fullmatch(plain):
        plain = plain.replace(",", "")
    try:
        number = Decimal(plain)
    except ArithmeticError:
        number = Decimal("nan")
    if not number.is_finite() or number.adjusted() > 300:
        hint = " Decimals take a point, and commas group thousands." if "," in text else ""
        raise InputError(f"it must be {wanted}; got {text!r}.{hint}")
    return number


def typed_number(text: str) -> float:
    return float(_exact(text, "a number, such as 0.5, 1e6 or 1,000"))


def typed_count(text: str) -> int:
    wanted = "a whole number, such as 5000, 1e6 or 1,000,000"
    number = _exact(text, wanted)
    # In much of the world 1.000 is a thousand, so it is not taken for one.
    if number != number.to_integral_value() or ("." in text and "e" not in text.lower()):
        raise InputError(f"it must be {wanted}; got {text!r}.")
    return int(number)


def typed_share(text: str) -> float:
    """A number, or a percentage of 1."""
    number = _exact(text.strip().removesuffix("%"), "a number or a percentage, such as 0.05 or 5%")
    return float(number / 100 if text.strip().endswith("%") else number)


def typed_epsilon(text: str) -> float:
    wanted = "a number or a logarithm, such as 2, 0.5 or ln3"
    if not (logarithm := _LOGARITHM.fullmatch(text.strip())):
        return float(_exact(text, wanted))
    odds = float(_exact(logarithm[1] or logarithm[2] or "", wanted))
    if odds <= 1:
        raise InputError(f"ln needs a number above 1, such as ln3; got {text!r}.")
    return math.log(odds)


def parse_corrupt(text: str) -> int | float:
    """A count for a whole number, and a share for a percentage or a fraction."""
    with suppress(InputError):
        if (count := typed_count(text)) >= 0:
            return count
    with suppress(InputError):
        if 0 <= (share := typed_share(text)) < 1:
            return share
    raise InputError(
        f"--corrupt must be a share below 100% (1% or 0.01) or a count (3368); got {text!r}."
    )
