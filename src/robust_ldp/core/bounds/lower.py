"""The paper's lower bounds for every non-interactive ε-LDP protocol, and its reduction.

Each bound gives two distributions that no protocol can tell apart once one of them is attacked, and
is None where the paper's conditions fail. By §3, any randomizer on two inputs is randomized
response, post-processed. There, `plus` and `minus` are the inputs' vectors of message chances.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True)
class TwoPointBound:
    """Two populations at ℓ1 `distance`. On one, any protocol errs with at least `probability`."""

    distance: float
    probability: float
    source: str
    conditions: str


def binary(users: int, corrupt: int, epsilon: float) -> TwoPointBound | None:
    """§3: the means 0 and μ of ±1 data."""
    shift = _shift(users, corrupt, epsilon)
    if shift is None:
        return None
    return TwoPointBound(shift, 1 / 78, "§3", "n ≥ 931, m ≤ n/8, and a shift μ of at most 1")


def large_domain(users: int, corrupt: int, epsilon: float, items: int) -> TwoPointBound | None:
    """§4: the uniform distribution and P(H, μ), with the appendix's ε′ at δ = 1/(180n)."""
    d, spread = items - items % 2, math.expm1(2 * epsilon)
    log_term = epsilon + math.log(12 * 180 * users**2)
    if d <= 4 * spread**2 * log_term:
        return None
    shift = _shift(users, corrupt, spread * math.sqrt(16 / d * (log_term + math.log(2))))
    if shift is None:
        return None
    conditions = "n ≥ 931, m ≤ n/8, d > 4(e^2ε − 1)²·ln(2160·e^ε·n²), and a shift μ of at most 1"
    return TwoPointBound(shift, 1 / 120, "§4", conditions)


def _shift(users: int, corrupt: int, epsilon: float) -> float | None:
    shift = (corrupt / users + math.sqrt(2 * math.log(6) / users)) / math.tanh(epsilon / 2)
    return shift if users >= 931 and corrupt <= users / 8 and shift <= 1 else None


def least_epsilon(plus: Floats, minus: Floats, delta: float = 0.0) -> float:
    """The smallest ε at which the two laws are (ε, δ)-indistinguishable; infinite if none."""
    return math.log(max(_least_odds(plus, minus, delta), _least_odds(minus, plus, delta), 1.0))


def _least_odds(high: Floats, low: Floats, delta: float) -> float:
    """The worst event holds the messages with the largest ratios, so it is among the prefixes."""
    order = np.argsort(np.arctan2(low, high))
    excess, against = np.cumsum(high[order]) - delta, np.cumsum(low[order])
    if np.any(excess[against == 0] > 1e-12 * delta):
        return math.inf
    return float(np.max(excess[against > 0] / against[against > 0]))


@dataclass(frozen=True)
class Decomposition:
    """What to send after (ε, δ) randomized response has said +1, −1, or has leaked the input.

    With p = e^ε/(e^ε + 1), the law of the input +1 is
    (1 − δ)·(p·`said_plus` + (1 − p)·`said_minus`) + δ·`leaked_plus`, and likewise that of −1.
    """

    said_plus: Floats
    said_minus: Floats
    leaked_plus: Floats
    leaked_minus: Floats


def decompose(plus: Floats, minus: Floats, epsilon: float, delta: float = 0.0) -> Decomposition:
    """The decomposition of Kairouz, Oh and Viswanath, for laws that are (ε, δ)-close with ε > 0."""
    odds = math.exp(epsilon)
    # Cut off what exceeds the ratio, then level the heavier rest toward the lighter one.
    kept = [np.minimum(plus, odds * minus), np.minimum(minus, odds * plus)]
    light, heavy = sorted(kept, key=np.sum)
    spare = np.maximum(heavy - light, 0)
    if spare.any():
        heavy -= spare * ((heavy.sum() - light.sum()) / spare.sum())
    core_plus, core_minus = (law / law.sum() for law in kept)

    def leaked(law: Floats, core: Floats) -> Floats:
        return np.maximum(law - (1 - delta) * core, 0) / delta if delta else law

    return Decomposition(
        said_plus=np.maximum(odds * core_plus - core_minus, 0) / math.expm1(epsilon),
        said_minus=np.maximum(odds * core_minus - core_plus, 0) / math.expm1(epsilon),
        leaked_plus=leaked(plus, core_plus),
        leaked_minus=leaked(minus, core_minus),
    )


def leaky(inside: Floats, uniform: Floats, level: float) -> Floats:
    """The chance under `uniform` of each message that is `level`-leaky, and zero for the others.

    A message is leaky if a value from the half H makes it over e^level times more or less likely
    than a value from the whole domain does (the paper's appendix to §4).
    """
    odds = math.exp(level)
    return np.where((inside > odds * uniform) | (uniform > odds * inside), uniform, 0.0)
