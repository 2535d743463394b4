"""The universal attack's largest likelihood ratio, drawn without making any message.

A message's ratio depends only on how many items it supports in each half of the domain.
"""

import math
from functools import lru_cache

import numpy as np

from ...core.arrays import Array, Floats
from ...protocols.histograms.frequency import Frequency

# A count's law is kept at no more than this many points.
_POINTS = 200


def widest_odds(protocol: Frequency, half: int, draws: int, rng: np.random.Generator) -> float:
    """The largest ratio, either way, among this many messages. One half has `half` items."""
    log_odds, chance_above = _law(protocol, half)
    # The largest of k draws is exceeded with the chance 1 − U^(1/k), for a uniform U.
    exceeded = -math.expm1(-rng.standard_exponential() / draws)
    return math.exp(log_odds[np.searchsorted(chance_above[:-1], exceeded)])


@lru_cache(maxsize=32)
def _law(protocol: Frequency, half: int) -> tuple[Floats, Floats]:
    """The absolute log ratios, largest first, and the chance of each or a larger one."""
    rest, (fewest, most) = protocol.size - half, protocol.support_sizes
    if fewest == most:
        counts = np.arange(max(most - rest, 0), min(most, half) + 1)
        logs = _log_choices(half)[counts] + _log_choices(rest)[most - counts]
        inside, chance = _thinned(counts, logs)
        outside = most - inside
    else:
        other = float(protocol.support.other)
        (inside, first), (outside, second) = _binomial(half, other), _binomial(rest, other)
        inside, chance = inside[:, None], np.outer(first, second)
    plus, minus = (
        protocol.overlap_likelihood(inside, half),
        protocol.overlap_likelihood(outside, rest),
    )
    if not protocol.public_coins:  # the messages are honest ones, for either half
        chance = chance * (plus + minus)
    log_odds = np.abs(np.log(plus / minus)).ravel()
    order = np.argsort(-log_odds)
    return log_odds[order], np.cumsum(chance.ravel()[order]) / chance.sum()


def _binomial(trials: int, chance: float) -> tuple[Floats, Floats]:
    counts = np.arange(trials + 1.0)
    return _thinned(counts, _log_choices(trials) + counts * math.log(chance / (1 - chance)))


def _log_choices(total: int) -> Floats:
    """ln of (total choose k), for each k."""
    k = np.arange(1, total + 1)
    return np.concatenate([[0.0], np.cumsum(np.log((total + 1 - k) / k))])


def _thinned(counts: Array, logs: Floats) -> tuple[Floats, Floats]:
    """Evenly spaced counts among those that are not far too rare, and their relative chances."""
    likely = np.flatnonzero(logs > logs.max() - 50)
    kept = likely[:: -(-len(likely) // _POINTS)]
    return counts[kept], np.exp(logs[kept] - logs.max())
