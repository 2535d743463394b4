"""The noise of all strings at once, against the exact law of each string's sum."""

import numpy as np
import plain
import pytest

import robust_ldp as rl
from robust_ldp.protocols.shared.threat import Threat

USERS, EPSILON, FAILURE = 600, 0.5, 0.05  # two buckets at this ε
BOUNDS = rl.HeavyHitters(1, EPSILON).bounds


def chance_beyond(level, holders):
    """One user in four checks, and then adds ±4c to the string's sum."""
    c, law = plain.c(EPSILON), np.ones(1)
    for lean in [1 / c] * holders + [0] * (USERS - holders):
        law = np.convolve(law, [(1 - lean) / 8, 3 / 4, (1 + lean) / 8])
    errors = 4 * c * np.arange(-USERS, USERS + 1) - holders
    return law[np.abs(errors) > level].sum()


def check_all_strings(noise):
    """Everybody holds one of some equally common strings, and nobody holds 256 others."""
    threat = Threat(USERS, 0, True, FAILURE, USERS)
    for holders in (3, 60, USERS):
        strings = {holders: USERS // holders, 0: 256}
        counts = np.array(list(strings), float)
        levels = zip(noise(counts, counts, threat), strings, strict=True)
        assert sum(strings[k] * chance_beyond(level, k) for level, k in levels) <= FAILURE


def test_the_bound_holds():
    check_all_strings(BOUNDS._check_noise)


def test_a_bound_that_takes_a_rare_string_for_a_common_one_is_caught():
    def too_sure(fewest, most, threat):
        return BOUNDS._check_noise(np.where(fewest, USERS, 0), most, threat)

    with pytest.raises(AssertionError):
        check_all_strings(too_sure)
