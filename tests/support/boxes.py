"""Small black boxes in plain Python, correct and faulty, whose real ε is known."""

import math
import random

import numpy as np

import robust_ldp as rl
from robust_ldp.audits.black_box import privacy, probe


def hurry(monkeypatch, runs=(100, 600, 2000)):
    """Smaller samples, for the tests that do not measure how close the audit comes.

    They get all the time that they need, or a seeded audit would depend on the machine's speed.
    """
    monkeypatch.setattr(privacy, "_SECONDS", 1e9)
    monkeypatch.setattr(probe, "_SECONDS", 1e9)
    monkeypatch.setattr(privacy, "RUNS", runs)
    monkeypatch.setattr(privacy, "_MAX_INPUTS", 4)
    monkeypatch.setattr(probe, "_MAX_TRIES", 512)
    monkeypatch.setattr(probe, "_BATCH", 500)


def grr(d, epsilon, real=None, seed=0):
    rng, odds = random.Random(seed), math.exp(real or epsilon)
    p, q = odds / (odds + d - 1), 1 / (odds + d - 1)

    def randomize(item):
        return item if rng.random() < p - q else rng.randrange(d)

    def estimate(messages):
        return (np.array([messages.count(x) for x in range(d)]) / len(messages) - q) / (p - q)

    return rl.BlackBox(randomize, estimate, "my-grr")


def unary(d, p, q, name, wrap=list, unwrap=list, seed=0):
    """`wrap` turns a list of bits into the message."""
    rng = random.Random(seed)

    def randomize(item):
        return wrap([int(rng.random() < (p if x == item else q)) for x in range(d)])

    def estimate(messages):
        bits = np.array(list(map(unwrap, messages))) == 1
        return (bits.mean(axis=0) - q) / (p - q)

    return rl.BlackBox(randomize, estimate, name)


def oue(d, epsilon, **more):
    return unary(d, 0.5, 1 / (math.exp(epsilon) + 1), "my-oue", **more)


def sue(d, epsilon):
    q = 1 / (math.exp(epsilon / 2) + 1)
    return unary(d, 1 - q, q, "my-sue")


def olh(d, epsilon, real=None):
    rng, g, odds = random.Random(0), 4, math.exp(real or epsilon)
    p = odds / (odds + g - 1)

    def bucket(seed, item):
        return hash((seed, item)) // 1000 % g

    def randomize(item):
        seed = rng.getrandbits(40)
        return seed, bucket(seed, item) if rng.random() < p - (1 - p) / 3 else rng.randrange(g)

    def estimate(messages):
        counts = [sum(bucket(seed, x) == y for seed, y in messages) for x in range(d)]
        return (np.array(counts) / len(messages) - 1 / g) / (p - 1 / g)

    return rl.BlackBox(randomize, estimate, "my-olh")


def listing(d, epsilon, arrange):
    """OUE, sent as the list of the items whose bits are set."""
    plain = oue(d, epsilon)

    def randomize(item):
        return arrange([x for x, bit in enumerate(plain.randomize(item)) if bit], item)

    def estimate(messages):
        return plain.estimate([[x in listed for x in range(d)] for listed in messages])

    return rl.BlackBox(randomize, estimate, "my-list")


def never_cleared(d, epsilon):
    """It sets the user's bit on top of the noise. Its real ε is 1.55 where 1 is stated."""
    q = 1 / (math.exp(epsilon) + 1)
    return unary(d, 0.5 + q / 2, q, "never-cleared")


def flips_one_way(d, epsilon):
    return unary(d, 1.0, 1 / (math.exp(epsilon / 2) + 1), "one-way")


def true_item_first(d, epsilon):
    return listing(d, epsilon, lambda items, own: sorted(items, key=lambda x: x != own))


def length_depends(d, epsilon):
    """Its bytes end with as many zeros as the item has digits."""
    plain = oue(d, epsilon)
    return rl.BlackBox(
        lambda item: bytes(plain.randomize(item)) + bytes(len(str(item))),
        lambda messages: plain.estimate([message[:d] for message in messages]),
        "padded",
    )


def wrong_probability(d, epsilon):
    return grr(d, epsilon, real=1.3 * epsilon)


FAULTY = [never_cleared, flips_one_way, true_item_first, length_depends, wrong_probability]
