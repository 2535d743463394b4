"""How much the best few of many independent gains can add up to.

An attacker picks up to `chosen` slots out of a `pool`, knowing the gain G ≥ 0 of each. For any t,
the picked gains add up to at most chosen·t + Σ(G − t)₊ over the whole pool. Those terms are
independent, so no union over the picks is needed. docs/certificates.md has the derivations.
"""

from collections.abc import Sequence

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
