"""How many forgers put unused items into the top ten of a deployed protocol, and of hst-tuned.

    python examples/top_ten.py

The users are the bundled flights, and the items their 105 destinations and ten that nobody holds.
"""

import csv
import statistics
from importlib.resources import files
from itertools import groupby

import numpy as np
from scipy.special import softmax

import robust_ldp as rl
from robust_ldp import baselines

GAMES, SQUADS = 3, 24


def climbing(counts, unused):
    """An attack for protocols in which the device picks all coins. It knows the true counts.

    One message would raise other items too. So the forgers send in squads, and each raises the
    unused items that lag, and lowers the rivals that those have to pass.
    """

    def attack(view):
        protocol, running, sent = view.protocol, counts.astype(float), []
        honest = counts.sum() - len(view.users)
        for squad in np.array_split(view.users, SQUADS):
            rivals = [item for item in np.argsort(-running) if item not in unused]
            weights = np.zeros(len(running))
            for group, sign in ((unused, 1), (rivals[10 - len(unused) :], -1)):
                urgency = softmax(-sign * running[group] / (3 * len(squad)))
                weights[group] = sign * urgency
            alike = protocol.furthest_message(weights).repeat(len(squad), axis=0)
            # RAPPOR divides by each cohort's size, so there a squad joins several cohorts.
            sent.append(protocol.spread_forgeries(weights, alike, honest // SQUADS))
            for _, run in groupby(sent[-1], key=bytes):
                message, *others = run
                one = protocol.contributions(protocol.tally(squad[:1], message[None]))
                running += (1 + len(others)) * one
        return rl.Forgery(view.users, np.concatenate(sent))

    return attack


def forgers_needed(protocol, values, unused, adversary, seed):
    """The fewest, within 2%, with whom all these unused items are among the ten largest shares.

    None if half of the users are not enough.
    """

    if isinstance(protocol, rl.Histogram):
        attack = {"attack": adversary, "promote": unused}
    else:
        attack = {"attack": climbing(np.bincount(values, minlength=len(protocol.labels)), unused)}

    def succeeds(forgers):
        game = rl.play(protocol, values, corrupt=forgers, adversary=adversary, seed=seed, **attack)
        return set(unused) <= set(np.argsort(-game.estimate.value)[:10].tolist())

    low, high = len(values) // 1000, len(values) // 2
    if not succeeds(high):
        return None
    while high > 1.02 * low:
        middle = round((low * high) ** 0.5)
        low, high = (low, middle) if succeeds(middle) else (middle, high)
    return high


def tuned(items, users, epsilon):
    """With the number of buckets that a plan picks for 1% of forgers."""
    plan = rl.plan(
        users=users, domain_size=items, epsilon=epsilon, corrupt=0.01, adversary="oblivious"
    )
    (found,) = (row for row in plan.to_dict()["protocols"] if row["name"] == "hst-tuned")
    return rl.Histogram(items, epsilon, found["buckets"])


def main():
    table = (files("robust_ldp") / "data/flights-by-destination.csv").read_text().splitlines()
    counts = [int(row[1]) for row in list(csv.reader(table))[1:]]
    values, items = np.repeat(np.arange(len(counts)), counts), len(counts) + 10
    rappor, rows = baselines.RAPPOR(items), []
    for deployed in ([baselines.CMS(items), baselines.HCMS(items)], [rappor]):
        rows += [(protocol.name, protocol, "oblivious") for protocol in deployed]
        ours = tuned(items, len(values), deployed[0].epsilon)
        rows += [("hst-tuned, slots dealt", ours, "oblivious")]
        rows += [("hst-tuned, slots chosen", ours, "adaptive")]
    print(f"Forgers needed among {len(values):,} users; the median of {GAMES} games\n")
    print(f"{'protocol':<26}{'ε':>6}{'one item':>12}{'all ten':>12}")
    for name, protocol, adversary in rows:
        cells = []
        for unused in ([items - 1], list(range(len(counts), items))):
            found = [forgers_needed(protocol, values, unused, adversary, s) for s in range(GAMES)]
            middle = statistics.median(count or np.inf for count in found)
            cells.append("over half" if middle == np.inf else f"{round(middle, -2):,}")
        print(f"{name:<26}{protocol.epsilon:>6.3g}{cells[0]:>12}{cells[1]:>12}", flush=True)


if __name__ == "__main__":
    main()
