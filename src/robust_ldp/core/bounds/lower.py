"""The paper's lower bounds, which hold for every non-interactive ε-LDP protocol.

Each gives two distributions that no protocol can tell apart once one of them is attacked, and is
None where the paper's conditions fail.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Confusion:
    """Two populations at ℓ1 `distance`. On one, any protocol errs with at least `probability`."""

    distance: float
    probability: float
    source: str
    conditions: str


def binary(users: int, corrupt: int, epsilon: float) -> Confusion | None:
    """§3: the means 0 and μ of ±1 data."""
    shift = _shift(users, corrupt, epsilon)
    if shift is None:
        return None
    return Confusion(shift, 1 / 78, "§3", "n ≥ 931, m ≤ n/8, and a shift μ of at most 1")


def large_domain(users: int, corrupt: int, epsilon: float, items: int) -> Confusion | None:
    """§4: the uniform distribution and P(H, μ), with the appendix's ε′ at δ = 1/(180n)."""
    d, spread = items - items % 2, math.expm1(2 * epsilon)
    log_term = epsilon + math.log(12 * 180 * users**2)
    if d <= 4 * spread**2 * log_term:
        return None
    shift = _shift(users, corrupt, spread * math.sqrt(16 / d * (log_term + math.log(2))))
    if shift is None:
        return None
    conditions = "n ≥ 931, m ≤ n/8, d > 4(e^2ε − 1)²·ln(2160·e^ε·n²), and a shift μ of at most 1"
    return Confusion(shift, 1 / 120, "§4", conditions)


def _shift(users: int, corrupt: int, epsilon: float) -> float | None:
    shift = (corrupt / users + math.sqrt(2 * math.log(6) / users)) / math.tanh(epsilon / 2)
    return shift if users >= 931 and corrupt <= users / 8 and shift <= 1 else None
