"""The named attacks. Each is written once, and plays on devices or on drawn counts."""

import typing
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ..protocols.shared.protocol import Protocol
from ..protocols.shared.threat import ADVERSARIES
from .attacker import Goal

Move = TypeVar("Move")


class Attacker(typing.Protocol[Move]):
    """What a game offers. A move is users' messages on devices, and a tally on drawn counts."""

    @property
    def protocol(self) -> Protocol[Any]: ...
    @property
    def adaptive(self) -> bool: ...
    @property
    def corrupt(self) -> int: ...

    def blind(self) -> "Attacker[Move]":
        """The attacker with this budget who cannot pick its users."""

    def rehearse(self, move: Move, /) -> float:
        """The harm among honest messages of its own making or, once read, among the real ones."""

    def forgeries(self, goal: Any) -> Iterator[Move]:
        """Those made for the goal, the most promising first."""

    def false_input(self, goal: Any) -> Move:
        """Run the honest device code on false values."""

    def universal(self, goal: Any, disguise: bool = False) -> Move:
        """With `disguise`, the move also says what it passes for."""

    def random_messages(self) -> Move: ...
    def nothing(self) -> Move: ...


V = TypeVar("V", bound=Attacker[Any])


def strongest(view: Attacker[Move], goal: Goal) -> Move:
    """Choose by the harm done in a rehearsal, which tells nothing of the real honest messages."""
    if not goal.needs_rehearsal(view.protocol):
        return next(view.forgeries(goal))
    return max(_candidates(view, goal), key=view.rehearse)


def aim_again(view: Attacker[Move], goal: Goal, planned: Move) -> Move:
    """Once the honest reports are read, keep the planned forgery only if no other does more."""
    rehearses = goal.needs_rehearsal(view.protocol)
    fresh = _candidates(view, goal) if rehearses else view.forgeries(goal)
    return max([planned, *fresh], key=view.rehearse)


def _candidates(view: Attacker[Move], goal: Goal) -> Iterator[Move]:
    """The goal's own forgeries come first, so that they win a tie."""
    for attacker in (view, view.blind()) if view.adaptive else (view,):
        yield from attacker.forgeries(goal)
    lie, universal = view.blind().false_input(goal), view.blind().universal(goal)
    yield from (lie, universal, view.blind().random_messages(), view.nothing())


@dataclass(frozen=True)
class Attack:
    """With `informed`, the forgers read the honest reports after they are picked, and aim again."""

    forge: Callable[[Attacker[Any], Goal], Any]
    adaptive: bool = False
    informed: bool = False

    def needs_no_more_than(self, other: "Attack") -> bool:
        return self.adaptive <= other.adaptive and self.informed <= other.informed

    def play(self, view: V, goal: Goal, read: Callable[[Any], V | None]) -> tuple[Any, V]:
        """The move, and the view that it was made from.

        `read(move)` fixes the corrupt users, and gives their view of the others' reports; None if
        there are no such users.
        """
        if not view.corrupt:
            return view.nothing(), view
        move = self.forge(view, goal)
        if self.informed and (informed := read(move)):
            return aim_again(informed, goal, move), informed
        return move, view


ATTACKS = {
    "none": Attack(lambda view, goal: view.nothing()),
    "input": Attack(lambda view, goal: view.false_input(goal)),
    "random": Attack(lambda view, goal: view.random_messages()),
    "universal": Attack(lambda view, goal: view.universal(goal, disguise=True)),
    "oblivious": Attack(strongest),
    "adaptive": Attack(strongest, adaptive=True),
}
# The attack `informed`, for each adversary.
INFORMED = {name: replace(ATTACKS[name], informed=True) for name in ADVERSARIES}
