"""The manipulation game on counts. It plays the named attacks as `Game` does, step for step."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...protocols.histograms.frequency import Frequency
from ...protocols.histograms.hst import Histogram
from ...protocols.shared.aggregator import Tally
from ...protocols.shared.protocol import Protocol
from ...protocols.shared.threat import Threat
from ...protocols.twin import original
from ..directions import best_push
from ..game import Attack, Outcome
from ..goals import Goal, LinearGoal, Norm
from ..simple import false_input, no_attack, random_messages
from ..strongest import strongest
from ..universal import Disguise, universal
from ..value_sets import Halves
from ..view import View
from .binomials import BinomialCrowd, HashedCrowd
from .counts import at_random
from .crowd import Corrupt, Crowd, Move, Rng
from .hashed import HashedPushers
from .messages import MessageCrowd
from .miniature import luck_matters, push_in_miniature
from .pushes import DrawnPushers

# From this many items on, the tallies of a subset's items hardly depend on each other.
_NEARLY_INDEPENDENT = 64


def _crowd(protocol: Frequency, held: Ints, rng: Rng) -> Crowd:
    if isinstance(protocol, Histogram):
        return HashedCrowd(protocol, held, rng)
    dependent = protocol.correlation != "independent"
    if dependent and (not protocol.message_format.shape or len(held) < _NEARLY_INDEPENDENT):
        return MessageCrowd(protocol, held, rng)
    return BinomialCrowd(protocol, held, rng)


@dataclass(frozen=True, eq=False)
class _DisguisedMove(Move):
    disguise: Disguise


class DrawnGame:
    """One draw of the honest tallies of users among whom `held[i]` hold item i.

    A run depends on its own arguments alone, so several may go on at once.
    """

    def __init__(self, protocol: Protocol[Any], held: Ints, rng: Rng) -> None:
        self.crowd = _crowd(original(protocol, Frequency), held, rng)
        self.truth = held / self.crowd.users
        self.seed = int(rng.integers(2**63))

    @cached_property
    def rehearsal(self) -> Crowd:
        return self.crowd.rehearsal(np.random.default_rng(self.seed).spawn(1)[0])

    def run(self, attack: Attack, goal: Goal, threat: Threat) -> Outcome:
        if not isinstance(goal, LinearGoal):
            raise TypeError(f"a histogram has no {goal.metric}")
        threat = replace(threat, slots=self.crowd.users, allows_invalid_values=False)
        attacker = _Attacker(self, goal, threat)
        move = attacker.forge(attack) if threat.corrupt else attacker.nothing()
        disguise = move.disguise if isinstance(move, _DisguisedMove) else None
        tally = attacker.tally(move, self.crowd)
        # Users are not told apart, so the corrupt ones are given the first numbers.
        corrupt = np.arange(move.corrupt.count)
        return Outcome(self.truth, corrupt, disguise, self.crowd.protocol, tally, threat, {}, goal)


class _Attacker:
    """One attack with one budget."""

    def __init__(self, game: DrawnGame, goal: LinearGoal, threat: Threat) -> None:
        self._game, self._crowd, self._goal, self._threat = game, game.crowd, goal, threat
        self._rng = np.random.default_rng([game.seed, threat.corrupt])
        self._others: dict[tuple[Corrupt, Crowd], Ints] = {}
        self._unseen = np.zeros(len(game.truth))

    def forge(self, attack: Attack) -> Move:
        if attack.forge is no_attack:
            return self.nothing()
        if attack.forge is not strongest:
            simple: dict[object, Callable[[Corrupt], Move]] = {
                false_input: self._lie,
                random_messages: self._random,
                universal: self._hide,
            }
            return simple[attack.forge](self._dealt)
        among = None if attack.adaptive else self._dealt
        if self._goal.convex:
            move = self._push(among, self._unseen)
        else:
            move = self._best(self._candidates(among, self._unseen), self._game.rehearsal)
        picked = among or move.corrupt
        return self._aim_again(move, picked) if attack.informed and picked.count else move

    def tally(self, move: Move, crowd: Crowd) -> Tally:
        return Tally(self._tally_of_others(move.corrupt, crowd) + move.sent, crowd.users)

    def _tally_of_others(self, corrupt: Corrupt, crowd: Crowd) -> Ints:
        if (corrupt, crowd) not in self._others:
            self._others[corrupt, crowd] = crowd.others(corrupt, self._rng)
        return self._others[corrupt, crowd]

    @cached_property
    def _dealt(self) -> Corrupt:
        """The oblivious attacker's users."""
        held = at_random(self._crowd.held, self._threat.corrupt, self._rng)
        return self._crowd.corrupt(held, self._rng)

    def _aim_again(self, planned: Move, picked: Corrupt) -> Move:
        crowd = self._crowd
        others = Tally(self._tally_of_others(picked, crowd), crowd.users - picked.count)
        seen = crowd.protocol.contributions(others) - (crowd.held - picked.held)
        fresh = [self._push(picked, seen)] if self._goal.convex else self._candidates(picked, seen)
        return self._best(iter([planned, *fresh]), crowd)

    def _best(self, moves: Iterator[Move], crowd: Crowd) -> Move:
        def harm(move: Move) -> float:
            tally = self.tally(move, crowd)
            return self._goal.score(crowd.protocol, tally, self._game.truth, self._threat)

        best = max(moves, key=harm)
        return Move(best.corrupt, best.sent)

    def _candidates(self, among: Corrupt | None, seen: Floats) -> Iterator[Move]:
        """After post-processing, any of these may do the most harm."""
        blind = among or self._dealt
        for users in dict.fromkeys([among, blind]):
            yield self._push(users, seen)
            if not self._crowd.protocol.public_coins:
                yield self._spread(users)
        yield from (self._lie(blind), self._hide(blind), self._random(blind), self.nothing())

    def _pushers(self, among: Corrupt | None, seen: Floats) -> DrawnPushers:
        count = self._threat.corrupt if among is None else among.count
        if isinstance(self._crowd, HashedCrowd):
            return HashedPushers(self._crowd, among, count, seen, self._rng)
        return DrawnPushers(self._crowd, among, count, seen, self._rng)

    # The forgeries

    def nothing(self) -> Move:
        none = np.zeros_like(self._crowd.held)
        return Move(Corrupt(none, none), none)

    def _push(self, among: Corrupt | None, seen: Floats) -> Move:
        crowd = self._crowd
        blind_l1 = self._goal == Norm("l1") and seen is self._unseen
        if (
            among
            and blind_l1
            and isinstance(crowd, HashedCrowd)
            and luck_matters(crowd, among.count)
        ):
            return Move(among, push_in_miniature(crowd, among, self._rng))
        harm = self._goal.in_game(self._game.truth, crowd.users)
        return best_push(self._pushers(among, seen), harm).move

    def _lie(self, corrupt: Corrupt) -> Move:
        item = self._pushers(corrupt, self._unseen).lie(self._goal)
        return Move(corrupt, self._crowd.claiming(item, corrupt.count, self._rng))

    def _spread(self, among: Corrupt | None) -> Move:
        pushers = self._pushers(among, self._unseen)
        item = pushers.lie(self._goal)
        corrupt = pushers.pick(self._crowd.protocol.value_sum(np.array([item])))
        return Move(corrupt, self._crowd.supporting(item, corrupt.count, self._rng))

    def _random(self, corrupt: Corrupt) -> Move:
        return Move(corrupt, self._crowd.random(corrupt.count, self._rng))

    def _hide(self, corrupt: Corrupt) -> Move:
        """The universal attack."""
        crowd, truth, rng = self._crowd, self._game.truth, self._rng
        nobody = np.zeros(0, np.int64)
        view = View(crowd.protocol, nobody, nobody, nobody > 0, corrupt.count, rng)
        sets = Halves(view, truth, nobody, self._goal.favoured(truth))
        contrast, forge = crowd.universal(sets.plus, sets.minus, rng)
        if (most := contrast.most_forgers(sets, crowd.users)) < corrupt.count:
            corrupt = crowd.corrupt(at_random(corrupt.held, most, rng), rng)
        disguise = contrast.disguise(sets, corrupt.count, crowd.users)
        return _DisguisedMove(corrupt, forge(corrupt.count), disguise)
