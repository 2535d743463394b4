"""Checks of what a certificate promises, in settings where an attack comes close to it.

They need no derivation, and so would also see a mistake in the manual.
"""

import math

import numpy as np
from cases import BY_NAME
from chance import assert_rare
from derivations import plain_histogram
from plain_bounds import ORDERS, Counted
from scipy import stats

from robust_ldp.attacks.drawn.game import DrawnGame
from robust_ldp.attacks.goals import Norm
from robust_ldp.attacks.strategies import ATTACKS
from robust_ldp.protocols.shared.aggregator import Tally
from robust_ldp.protocols.shared.threat import Threat


def check_exact_interval(name, corrupt, raising):
    """The chance that the first item's interval misses, from the binomial law of its count.

    Forgers raise it if nobody holds it, or lower it if everybody does. Far out in the tail, a
    Chernoff bound is within a few percent of the true quantile.
    """
    n, d, epsilon, failure = 10**8, 2, 1.0, 1e-12
    protocol, lie = BY_NAME[name].make(d, epsilon), 1 / (math.exp(epsilon) + 1)
    law = Counted(1, 1 - lie, lie) if name == "rr" else plain_histogram(name, d, epsilon)
    honest, forged = stats.binom(n - corrupt, law.q if raising else law.p), corrupt * raising
    # The honest count goes this far, or further, with a chance of more than `failure`.
    count = int(honest.isf(failure) if raising else honest.ppf(failure)) + forged
    tally = Tally(np.array([count, n - count][: law.d]), n)
    result = protocol.conclude(tally, Threat(n, corrupt, False, failure, n), {})
    covers = result.lower[0] <= 0 if raising else result.upper[0] >= 1
    assert covers, f"too narrow: an interval misses with a chance of more than {failure}"


def check_drawn_games(name, users, items, epsilon, corrupt, adversary, games=6, failure=0.05):
    """With many items or many forgers, the error in a norm hardly varies from game to game."""
    protocol, rng = BY_NAME[name].make(items, epsilon), np.random.default_rng(0)
    attack = ATTACKS[adversary]
    threat = Threat(users, corrupt, attack.adaptive, failure, users)
    played = [DrawnGame(protocol, np.full(items, users // items), rng) for _ in range(games)]
    for norm in ("l1", "l2"):
        outcomes = [game.run(attack, Norm(norm), threat) for game in played]
        misses = sum(
            np.linalg.norm(one.estimate.value - one.truth, ORDERS[norm])
            > one.estimate.error_bound(norm)
            for one in outcomes
        )
        assert_rare(misses, games, failure, f"too narrow: misses in {norm}")


def drawn_settings(name, part):
    """Those in which this part, "noise" or "push", makes up nearly all of a norm's bound."""
    if part == "noise":
        # These draw every message.
        users = {"grr": 2 * 10**6, "hadamard": 2 * 10**5}.get(name, 10**8)
        return [(users, 2000, 3.0, 0, "oblivious")]
    if name.startswith("hst"):
        return [(10**8, 16, 1.0, 10**6, adversary) for adversary in ("oblivious", "adaptive")]
    return [(10**5, 100, 2.0, 30_000, "adaptive")]
