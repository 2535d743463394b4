"""False alarms and power under adaptive attack: n = 10^6, d = 64, ε = 1, m = 1,000, 99%."""

import numpy as np
from measure import finish, report

import robust_ldp as rl
from robust_ldp.core.threads import thread_map

GAMES = 200


def alarm_rate(distance, metric):
    """On draws from the distribution at this ℓ1 distance that is hardest to tell from uniform."""

    def alarm(seed):
        rng = np.random.default_rng(seed)
        values = rng.choice(64, 10**6, p=(1 + distance * (-1) ** np.arange(64)) / 64)
        test = rl.UniformityTest(64, 1.0)
        game = rl.play(test, values, corrupt=1000, metric=metric, confidence=0.99, seed=rng)
        return not game.estimate.uniform

    return 100 * sum(thread_map(alarm, range(GAMES))) / GAMES


if __name__ == "__main__":
    report(f"false alarms in {GAMES} games", alarm_rate(0, "alarm"), "%", at_most=1)
    report(f"distance 0.4 caught in {GAMES} games", alarm_rate(0.4, "miss"), "%", at_least=95)
    finish()
