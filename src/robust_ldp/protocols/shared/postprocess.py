"""Making an estimated histogram look like one, and what that does to its certificates."""

import math

import numpy as np

from ...core.arrays import Floats
from ...core.bounds.tails import outward
from .threat import Bound

METHODS = ("none", "clip", "simplex")


def process(value: Floats, method: str, allows_invalid_values: bool = False) -> Floats:
    """`clip` cuts each share to [0, 1]. `simplex` gives the distribution that is nearest in ℓ2.

    With `allows_invalid_values`, some users may hold no item, and shares add up to at most 1.
    """
    if method == "simplex":
        descending = np.sort(value)[::-1]
        shift = np.max((np.cumsum(descending) - 1) / np.arange(1, len(value) + 1))
        value = value - (max(shift, 0) if allows_invalid_values else shift)
    return value if method == "none" else np.clip(value, 0, 1)


def norm_bound(method: str, norm: str, items: int, raw: Bound) -> float:
    """A bound after processing, from the bounds `raw` before it.

    Clipping moves no share away from the truth. Projection cannot raise the ℓ2 error. It shifts
    all shares one way, so the error on the other side does not grow, and as that side is then the
    larger one, ℓ1 at most doubles. The shift is within the ℓ∞ error, which doubles too.
    """
    if method == "clip":
        bound, cap = raw(norm, 1), {"l1": items, "l2": math.sqrt(items), "linf": 1.0}[norm]
    elif norm == "l2":
        bound, cap = raw("l2", 1), math.sqrt(2)
    elif norm == "l1":
        bound, cap = min(2 * raw("l1", 2), math.sqrt(items) * raw("l2", 2)), 2.0
    else:
        bound, cap = min(2 * raw("linf", 2), raw("l2", 2)), 1.0
    return min(bound, outward(float(cap)))


def gain_bound(method: str, promoted: int, items: int, raw: Bound) -> float:
    """A gain is at most the error on the side that is too high."""
    each = norm_bound(method, "linf", items, lambda norm, claims: raw(norm, 2 * claims))
    cap = 1.0 if method == "simplex" else float(promoted)
    return min(raw("l1", 2), promoted * each, outward(cap))
