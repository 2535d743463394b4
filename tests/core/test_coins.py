"""The fast path against a stored matrix, and the private coins."""

import multiprocessing
import os
import random
from fractions import Fraction

import numpy as np
import plain
import pytest
from chance import assert_binomial
from hypothesis import given
from hypothesis import strategies as st

import robust_ldp as rl
from robust_ldp.core.coins import bits, planes
from robust_ldp.core.coins.private import Chance, PrivateCoins

RNG = np.random.default_rng(0)
LAYOUTS = {
    "consecutive": np.arange(300),
    "offset": np.arange(1000, 1200),
    "shuffled": RNG.permutation(400)[:250],
    "clusters": np.concatenate([np.arange(100), np.arange(20_000, 20_100)]),
    "scattered": RNG.integers(0, 2**40, 150),
    "last slot": np.array([0, 2**40 - 1]),
    "one user": np.array([129]),
}


@pytest.fixture(params=["single blocks", "streams in small tiles, on threads"])
def path(request, monkeypatch):
    if request.param != "single blocks":
        monkeypatch.setattr(planes, "_STREAM_BLOCKS", 1)
        monkeypatch.setattr(planes, "_TILE_BLOCKS", 2)
        monkeypatch.setattr(planes, "_THREAD_BLOCKS", 0)
        monkeypatch.setenv("ROBUST_LDP_THREADS", "3")


@pytest.mark.usefixtures("path")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("g", [2, 8, 512])
def test_histogram_equals_the_stored_matrix(layout, g):
    users, d, rng = LAYOUTS[layout], 5, np.random.default_rng(1)
    protocol = rl.Histogram(d, 1.0, g, public_seed=2**127 + 9)
    table = plain.bucket_table(protocol.public_seed, d, users, g)
    values = rng.integers(d, size=len(users))
    messages = table[np.arange(len(users)), rng.integers(d, size=len(users))]
    assert protocol.bucket(values, users).tolist() == table[np.arange(len(users)), values].tolist()

    p = np.e / (np.e + g - 1)
    contributions = ((table[:, :, None] == np.arange(g)) - 1 / g) / (p - 1 / g)
    expected = contributions[np.arange(len(users)), :, messages].mean(axis=0)
    assert protocol.estimate(rl.Reports(users, messages)).value == pytest.approx(expected)

    direction = np.array([1.0, -1, 0, 1, -1])
    pushes = np.einsum("j,ujy->uy", direction, contributions)
    reach = protocol.reach(direction, values, users)
    assert reach.forged == pytest.approx(pushes.max(axis=1))
    assert reach.forged == pytest.approx(pushes[np.arange(len(users)), reach.messages])
    own = table[np.arange(len(users)), values][:, None] == np.arange(g)
    assert reach.honest == pytest.approx((pushes * np.where(own, p, p / np.e)).sum(axis=1))


def test_large_tallies_equal_the_devices_own_buckets():
    n, d = 1_000_003, 3
    protocol = rl.Histogram(d, 1.0, public_seed=4)
    users = np.append(np.arange(77, n + 76), 2**39)
    messages = np.random.default_rng(2).integers(2, size=n)
    signs = [2 * np.mean(protocol.bucket(np.full(n, j), users) == messages) - 1 for j in range(d)]
    value = protocol.estimate(rl.Reports(users, messages)).value
    assert value == pytest.approx(plain.c(1.0) * np.array(signs))


def test_the_cipher_is_aes_128():
    """FIPS 197, appendix C.1."""
    key, block = int("000102030405060708090a0b0c0d0e0f", 16), (0x0011223344556677, 0x8899AA)
    assert plain.aes(key, *block, 0xBBCCDDEEFF).hex() == "69c4e0d86a7b0430d8cdb78070b4c55a"


@given(st.integers(0, 900), st.integers(1, 40), st.sampled_from([0, 200, 255]))
def test_bit_counts(height, width, least):
    rows = np.random.default_rng(height).integers(least, 256, (height, width)).astype(np.uint8)
    flags = (rows[:, :, None] >> np.arange(8) & 1).reshape(height, 8 * width)
    assert bits.column_counts(rows).tolist() == flags.sum(axis=0).tolist()
    assert bits.row_counts(rows).tolist() == flags.sum(axis=1).tolist()


@pytest.mark.parametrize("chance", ["0", "1/1000", "1/256", "3/512", "1/2", "999/1000"])
def test_flips_resolve_chances_finer_than_a_byte(chance):
    flips = PrivateCoins(np.random.default_rng(3)).flips(Chance.at_least(Fraction(chance)), 10**6)
    assert_binomial(flips.sum(), 10**6, Fraction(chance), "flips")


@pytest.mark.parametrize("bound", [1, 3, 1999, 5000, 3 * 2**30])
def test_uniform_integers(bound):
    draws = PrivateCoins(np.random.default_rng(4)).below(bound, 300_000)
    edges = np.unique(np.linspace(0, bound, 8).astype(int))
    assert 0 <= draws.min() <= draws.max() < bound
    assert_binomial(np.histogram(draws, edges)[0], len(draws), np.diff(edges) / bound, "draws")


def send_messages(queue):
    queue.put(rl.Histogram(4, 0.1, public_seed=0).randomize([0] * 256).messages.tobytes())


@pytest.mark.real_coins
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_private_coins_repeat_after_neither_a_fork_nor_a_global_seed():
    context = multiprocessing.get_context("fork")
    queue = context.SimpleQueue()
    for _ in range(2):
        np.random.seed(0)
        send_messages(queue)
        child = context.Process(target=send_messages, args=(queue,))
        child.start()
        child.join()
    assert len({queue.get() for _ in range(4)}) == 4


def test_long_rows_of_ones_do_not_overflow_a_count():
    assert bits.row_counts(np.full((2, 80_008), 255, np.uint8)).tolist() == [640_064] * 2


@pytest.mark.real_coins
def test_fresh_public_seeds_do_not_repeat_after_a_global_seed():
    seeds = set()
    for _ in range(4):
        random.seed(0)
        np.random.seed(0)
        seeds.add(rl.Campaign.create("binary", 1.0).to_dict()["public_seed"])
    assert len(seeds) == 4
