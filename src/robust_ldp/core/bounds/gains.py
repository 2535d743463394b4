"""The law of one slot's best gain along a fixed direction, where a message is a single sign.

A sign contributes c times the slot's public vector. Against the adaptive adversary, a forger may
also displace an honest report. The laws depend on neither n nor m, so a planner builds each once.
"""

import math
from functools import lru_cache

import numpy as np

from .picks import LISTED_DEVIATIONS, Gains, Law

_ANGLES = 2**14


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
