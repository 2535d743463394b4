"""One slot's best gain, and how much the best few of many independent gains can add up to.

An attacker picks up to `chosen` slots out of a `pool`, knowing the gain G ≥ 0 of each. For any t,
the picked gains add up to at most chosen·t + Σ(G − t)₊ over the whole pool. Those terms are
independent, so no union over the picks is needed. docs/certificates.md has the derivations.

The laws here are for a message that is one sign, which contributes c times the slot's public
vector. An adaptive forger may also displace an honest report. The laws depend on neither n nor m,
so a planner builds each once.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..arrays import Floats
from . import tails

Law = tuple[Floats, Floats]  # values, and their chances

# A law need only be listed up to this many deviations. At rates of up to 4 over the deviation, the
# rest adds at most 2·exp(4 − 120) to the moment generating function.
LISTED_DEVIATIONS = 20
_UNLISTED = 1e-50
_RATES = np.geomspace(1e-5, 4, 60)
_STEPS = 320

# Ratios r = λ/θ, and for each the least κ with exp(λu) − 1 ≤ κ·exp(θu) for all u.
_RATIOS = 1 / (1 + np.geomspace(1e-3, 1e5, 80))
_LOG_KAPPAS = np.log(_RATIOS) + (1 / _RATIOS - 1) * np.log1p(-_RATIOS)
_ANGLES = 2**14


def log_inverse_beta_if_picked(pool: int, chosen: int, log_inverse_beta: float) -> float:
    """ln(1/β) at which Chernoff's bound for `chosen` fixed slots holds for any picked ones.

    It is never more than `log_inverse_beta` plus the price of a union over the picks.
    """
    if not chosen:
        return log_inverse_beta
    share = _RATIOS * chosen / pool
    entropy = -share * np.log(share) - (1 - share) * np.log1p(-share)
    by_ratio = chosen * _LOG_KAPPAS + (pool * entropy + log_inverse_beta) / _RATIOS
    return min(float(by_ratio.min()), log_inverse_beta + tails.log_choices(pool, chosen))


class Gains:
    """Gains that each follow one of `laws`. A listed value or chance may be too high, never low.

    A gain is at most |Y| + `deviation`, for some Y that is sub-Gaussian with that deviation. Its
    law may leave out the cases in which |Y| is beyond `LISTED_DEVIATIONS` of them.
    """

    def __init__(self, laws: Sequence[Law], deviation: float) -> None:
        highest = max(values.max() for values, _ in laws)
        self._cuts = np.linspace(0, highest, _STEPS + 1)[:, None]
        self._rates = _RATES / deviation
        self._log_mgfs = np.log1p(np.max([self._excess(law) for law in laws], axis=0) + _UNLISTED)

    def best_sum(self, pool: int, chosen: int, log_inverse_beta: float) -> float:
        """A level that the `chosen` largest gains of the pool add up to at most."""
        levels = chosen * self._cuts + (pool * self._log_mgfs + log_inverse_beta) / self._rates
        return float(levels.min())

    def _excess(self, law: Law) -> Floats:
        """At least E exp(λ(G − t)₊) − 1, for each cut t and rate λ."""
        chances = self._on_cuts(law)[:, None]
        grown = np.expm1(self._cuts * self._rates)
        # A value v from t on adds exp(λ(v − t)) − 1, which is (grown[v] − grown[t])/(grown[t] + 1).
        beyond = _sums_to_end(chances * grown) - _sums_to_end(chances) * grown
        excess: Floats = np.maximum(beyond, 0) / (grown + 1)
        return excess

    def _on_cuts(self, law: Law) -> Floats:
        """Share each value's chance between the cuts around it, and keep its mean.

        That can only raise the expectation of a convex function, which the excess is.
        """
        values, chances = law
        place = values / self._cuts[1, 0]
        below = np.minimum(place.astype(np.int64), _STEPS - 1)
        moved_up = chances * np.minimum(place - below, 1)
        shared = np.zeros(_STEPS + 1)
        shared += np.bincount(below, chances - moved_up, _STEPS + 1)
        shared += np.bincount(below + 1, moved_up, _STEPS + 1)
        return shared


def _sums_to_end(rows: Floats) -> Floats:
    return np.cumsum(rows[::-1], axis=0)[::-1]


@lru_cache(maxsize=32)
def of_signs(c: float, items: int, signs: tuple[int, ...], adaptive: bool) -> Gains:
    """For a histogram with two buckets, along a direction with `items` entries out of `signs`."""
    reach = LISTED_DEVIATIONS * math.sqrt(items)
    total, chances = _sum_of_signs(items, reach)
    # With no honest report to displace, the user's own value counts against the estimate.
    laws = [(c * np.abs(total) - min(*signs, 0), chances)]
    if not adaptive:
        return Gains(laws, c * math.sqrt(items))
    for own in (0, *signs):  # the direction at the user's item
        others, chances = _sum_of_signs(items - abs(own), reach)
        honest = others + own
        # It sends the better sign, or is silent and so takes its value out of the truth.
        laws.append((np.maximum(c * np.abs(honest), own) - honest, chances))
    return Gains(laws, (c + 1) * math.sqrt(items))


@lru_cache(maxsize=32)
def of_directions(c: float, stretch: float, dimension: int, adaptive: bool) -> Gains:
    """Along a unit direction, if the public vector is uniform on the sphere of radius `stretch`."""
    entry, chances = _entry_of_direction(dimension)
    along, deviation = stretch * entry, stretch / math.sqrt(dimension)
    if not adaptive:
        return Gains([(c * along + 1, chances)], c * deviation)
    # Besides its own sign, a forger removes an honest report's lean or counts its value, not both.
    return Gains([(c * along + np.maximum(along, 1), chances)], (c + 1) * deviation)


def _entry_of_direction(dimension: int) -> Law:
    """The absolute value of one entry of a random unit vector, with values and chances too high.

    It is the sine of an angle whose density falls, as cos^(dimension − 2). So each small range of
    angles gets the density at its start and the sine at its end.
    """
    d = dimension
    if d == 1:
        return np.ones(1), np.ones(1)
    widest = math.asin(min(LISTED_DEVIATIONS / math.sqrt(d), 1))
    angles = np.linspace(0, widest, _ANGLES + 1)
    at_zero = 2 / math.sqrt(math.pi) * math.exp(math.lgamma(d / 2) - math.lgamma((d - 1) / 2))
    return np.sin(angles[1:]), at_zero * np.cos(angles[:-1]) ** (d - 2) * (widest / _ANGLES)


def _sum_of_signs(terms: int, reach: float) -> Law:
    """A sum of fair signs, up to ±`reach`. Scaling those chances to add up to 1 raises them."""
    fewest = max(math.floor((terms - reach) / 2), 0)
    pluses = np.arange(fewest, terms - fewest + 1)
    ratios = (terms - pluses[:-1]) / pluses[1:]
    logs = np.concatenate([[0.0], np.cumsum(np.log(ratios))])
    weights = np.exp(logs - logs.max())
    return 2.0 * pluses - terms, weights / weights.sum()
