"""Each shared check catches a protocol that is wrong in the way that it looks for."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

import checks
import pytest
from cases import BY_NAME
from checks import Setting

import robust_ldp as rl
from robust_ldp.core.coins.private import Chance
from robust_ldp.protocols.shared.linear import Support


class RoundsTheWrongWay(rl.Histogram):
    @property
    def lie(self):
        return Chance(Chance.of_lying(self.epsilon).threshold - 1)


class LiesTooSeldom(rl.Histogram):
    def make_messages(self, data, users, coins):
        return coins.respond(self.answers(data, users), 2, Chance.of_lying(1.2 * self.epsilon))


class DebiasesWrongly(rl.Histogram):
    @property
    def support(self):
        return Support(1 - self.lie.exact * Fraction(19, 20), Fraction(1, 2))


class SharesPrivateCoins(rl.Histogram):
    def make_messages(self, data, users, coins):
        return self.answers(data, users) ^ coins.flips(self.lie, len(data))[users // 64]


class ForgetsHonestMessages(rl.Histogram):
    """Takes a forger's reach to be c, where it is c + 1."""

    def item_reach(self, threat):
        return self.support.hit, self.support.miss


class TrustsSmallNoise(rl.Histogram):
    def _norm_noise(self, norm, threat):
        return super()._norm_noise(norm, threat) / 3


class IgnoresAdaptivity(rl.Histogram):
    def norm_push(self, norm, threat):
        return super().norm_push(norm, replace(threat, adaptive=False))


class CountsUsersAsSlots(rl.Histogram):
    def norm_push(self, norm, threat):
        return super().norm_push(norm, replace(threat, slots=threat.users))


@pytest.mark.parametrize(
    ("wrong", "check", "arguments", "complaint"),
    [
        (RoundsTheWrongWay, checks.check_exact_epsilon, (5, 1.0), "real ε is above"),
        (LiesTooSeldom, checks.check_sampled_law, (7, 1.0), "messages for"),
        (DebiasesWrongly, checks.check_no_bias, (19, 1.0), "bias"),
        (SharesPrivateCoins, checks.check_variance, (2, 0.1), "variance"),
        (ForgetsHonestMessages, checks.check_coverage, (Setting(epsilon=8.0),), "intervals"),
        (TrustsSmallNoise, checks.check_coverage, (Setting(corrupt=0),), "bound"),
        (IgnoresAdaptivity, checks.check_coverage, (Setting(epsilon=8.0),), "'adaptive'"),
        (CountsUsersAsSlots, checks.check_slot_search, (), "ℓ1 bound"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_wrong_protocol_is_caught(wrong, check, arguments, complaint):
    case = replace(BY_NAME["hst-2"], make=partial(wrong, public_seed=5))
    with pytest.raises(AssertionError, match=complaint):
        check(case, *arguments)


def test_a_coverage_check_with_too_few_games_is_refused():
    with pytest.raises(AssertionError, match="too few"):
        checks.check_coverage(BY_NAME["grr"], Setting(), games=2)
