"""The deployed protocols, as plainly as their papers give them."""

import itertools
import math
from fractions import Fraction
from functools import cache

import numpy as np
from plain import aes
from scipy import stats


@cache
def cell(seed, row, item, width):
    block = aes(seed, row, 0x010000, item // 8)
    return int.from_bytes(block[2 * (item % 8) :][:2], "little") % width


def bit_law(set_cells, width, cleared, raised):
    """The chance of each word of bits."""
    ones = [1 - cleared if place in set_cells else raised for place in range(width)]
    return [
        math.prod(one if word >> place & 1 else 1 - one for place, one in enumerate(ones))
        for word in range(2**width)
    ]


@cache
def cms_law(protocol, item):
    k, m, lie = protocol.hashes, protocol.width, protocol.lie.exact
    laws = [bit_law({cell(protocol.hash_seed, j, item, m)}, m, lie, lie) for j in range(k)]
    return {(j, word): chance / k for j in range(k) for word, chance in enumerate(laws[j])}


@cache
def hcms_law(protocol, item):
    k, m, lie = protocol.hashes, protocol.width, protocol.lie.exact
    law = {}
    for j, column, sent in itertools.product(range(k), range(m), (0, 1)):
        negative = (cell(protocol.hash_seed, j, item, m) & column).bit_count() % 2
        law[j, column, sent] = (1 - lie if sent == negative else lie) * Fraction(1, k * m)
    return law


def sketch_variance(chances, hashes, width):
    """Over fresh hashes. Holders of one item collide together, which ties them to each other."""

    def variance(values, d, epsilon):
        (own, elsewhere), held = chances(epsilon), np.bincount(values, minlength=d)
        other, n = elsewhere + (own - elsewhere) / width, len(values)
        alone = (held * own * (1 - own) + (n - held) * other * (1 - other)) / (own - other) ** 2
        pairs = held * (held - 1.0)
        return (alone + (pairs.sum() - pairs) / (hashes * (width - 1))) / n

    return variance


def apple_estimate(protocol, messages, hadamard):
    """Apple's server: it builds the whole sketch, and averages each item's cells."""
    k, m, n = protocol.hashes, protocol.width, len(messages)
    odds = math.exp(protocol.epsilon / (1 if hadamard else 2))
    c, sketch = (odds + 1) / (odds - 1), np.zeros((k, m))
    for j, *rest in messages.tolist():
        if hadamard:
            signs = [(-1) ** ((rest[0] & place).bit_count() + rest[1]) for place in range(m)]
            sketch[j] += k * c * np.array(signs)
        else:
            signs = [2 * (rest[place // 16] >> place % 16 & 1) - 1 for place in range(m)]
            sketch[j] += k * (c / 2 * np.array(signs) + 1 / 2)
    cells = [
        [sketch[j, cell(protocol.hash_seed, j, x, m)] for j in range(k)] for x in protocol.labels
    ]
    return m / (m - 1) * (np.mean(cells, axis=1) - n / m) / n


def bloom(cohort, item, bits, hashes=2):
    return {cell(0, cohort * hashes + number, item, bits) for number in range(hashes)}


@cache
def rappor_law(protocol, item):
    cleared, raised = (chance.exact for chance in protocol.chances)
    k, m = protocol.cohorts, protocol.bits
    laws = [bit_law(bloom(j, item, m), m, cleared, raised) for j in range(k)]
    return {(j, word): chance / k for j in range(k) for word, chance in enumerate(laws[j])}


def rappor_chances(epsilon):
    """Of a 1, if the bit is set and if it is not, for p = 0.5 and two hashes."""
    odds = math.exp(epsilon / 2)
    if odds >= 3:
        return odds / (1 + odds), 0.5
    # They are 3/4 − t and 1/2 + t, where t = f/8.
    roots = np.roots([odds - 1, 0.75 * odds + 1.25, odds / 8 - 0.375])
    return 0.75 - roots.max(), 0.5 + roots.max()


def rappor_variance(cohorts, bits):
    def variance(values, d, epsilon):
        filters = np.array(
            [
                [[b in bloom(j, x, bits) for b in range(bits)] for j in range(cohorts)]
                for x in range(d)
            ],
            float,
        )
        design = filters.reshape(d, -1)
        weights = cohorts * np.linalg.solve(design @ design.T, design).reshape(filters.shape)
        if_set, if_not = rappor_chances(epsilon)
        ones = if_not + (if_set - if_not) * filters
        noise = np.einsum("xjb,yjb->xy", ones * (1 - ones), weights**2) / (if_set - if_not) ** 2
        means = np.einsum("xjb,yjb->xyj", filters, weights)
        shares = np.bincount(values, minlength=d) / len(values)
        # Dividing by its size takes each cohort's own mean out, and costs E[1/size] over 1/E[size].
        centred = means - np.einsum("x,xyj->yj", shares, means)
        sizes = np.arange(1, len(values) + 1)
        uneven = stats.binom.pmf(sizes, len(values), 1 / cohorts) @ (len(values) / cohorts / sizes)
        each = uneven * (noise / cohorts + np.mean(centred**2, axis=2)) - centred.mean(axis=2) ** 2
        return shares @ each

    return variance


def rappor_estimate(protocol, messages):
    """Least squares on the share of each bit in each cohort that has a report."""
    if_set, if_not = rappor_chances(protocol.epsilon)
    rows, shares = [], []
    for j in set(messages[:, 0].tolist()):
        words = messages[messages[:, 0] == j, 1]
        for bit in range(protocol.bits):
            rows.append([bit in bloom(j, x, protocol.bits) for x in protocol.labels])
            shares.append((np.mean(words >> bit & 1) - if_not) / (if_set - if_not))
    return np.linalg.lstsq(np.array(rows, float), shares, rcond=None)[0]
