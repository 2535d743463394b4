"""The least ε that a protocol's declared p, q and correlation imply.

It takes no sample, so it is as sharp for any number of items. docs/derivations.md has the proof.
"""

import math
from fractions import Fraction

# A declared chance was probably worked out in floats, so it is given this much benefit of doubt.
_ROUNDING = Fraction(1, 2**48)
_HIGHEST = 40.0  # with that benefit, no chances imply as much


def allows(epsilon: float, p: Fraction, q: Fraction, items: int, independent: bool) -> bool:
    """Whether some ε-private protocol has these chances."""
    odds, p, q = Fraction(math.exp(epsilon)), p - _ROUNDING, q + _ROUNDING
    if p <= q:
        return True
    if independent:
        return p * (1 - q) <= odds * q * (1 - p)

    def most_p(supported: int) -> Fraction:
        return supported * odds / (supported * odds + items - supported)

    fewer, part = divmod(p + (items - 1) * q, 1)
    return p <= (1 - part) * most_p(fewer) + part * most_p(fewer + 1)


def implied_epsilon(p: Fraction, q: Fraction, items: int, independent: bool) -> float:
    """Just below the least ε that `allows` them."""
    low, high = 0.0, _HIGHEST
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if allows(middle, p, q, items, independent) else (middle, high)
    return low
