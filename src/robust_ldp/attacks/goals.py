"""What an attacker is after: how a result is scored, and which ways are worth pushing it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array, Floats
from ..core.checks import one_of
from ..protocols.shared.aggregator import Tally
from ..protocols.shared.possible import NORMS
from ..protocols.shared.protocol import Protocol
from ..protocols.shared.threat import Threat
from ..protocols.twin import linear
from .full_view import FullView
from .harm import Harm
from .push import push
from .view import Forgery


class Goal(ABC):
    """A measure of harm, with the strongest known ways to do it."""

    method = "none"  # how the server post-processes
    convex = False  # whether the harm is a convex function of a linear estimate
    monotone = True  # whether a forgery does the same harm or more when the budget is larger

    @property
    @abstractmethod
    def metric(self) -> str: ...

    @property
    def targets(self) -> tuple[Any, ...]:
        """The items or strings that it aims at, if any."""
        return ()

    def favoured(self, truth: Any) -> tuple[Any, ...]:
        """What the universal attack should raise, if the goal has a preference."""
        return self.targets

    @property
    def unprocessed(self) -> "Goal":
        """The same goal against a server that does not post-process."""
        return self

    @abstractmethod
    def with_metric(self, metric: str) -> "Goal":
        """The goal of the same task that has this metric, and no targets."""

    def needs_rehearsal(self, protocol: Protocol[Any]) -> bool:
        """A convex harm is largest at the furthest messages, so no milder forgery needs a trial."""
        return not self.convex

    def finish(self, result: Any) -> Any:
        """The result as the server publishes it."""
        return result

    @abstractmethod
    def score(self, protocol: Protocol[Any], tally: Tally, truth: Any, threat: Threat) -> float:
        """The harm done in one game."""

    @abstractmethod
    def certificate(self, protocol: Protocol[Any], threat: Threat) -> float | None:
        """The protocol's proved bound on the harm, if it has one."""

    @abstractmethod
    def attack(self, view: FullView) -> Forgery:
        """A forgery made for this goal."""

    def forgeries(self, view: FullView) -> Iterator[Forgery]:
        """All the forgeries made for this goal. Any of them may do the most harm."""
        yield self.attack(view)

    @abstractmethod
    def false_data(self, view: FullView) -> Array:
        """The most harmful values for the users in view to put through the honest code."""


class LinearGoal(Harm, Goal):
    """A goal against a protocol whose result is its average contribution."""

    def score(self, protocol: Protocol[Any], tally: Tally, truth: Any, threat: Threat) -> float:
        return self.harm(linear(protocol).point_estimate(tally) - truth)

    def attack(self, view: FullView) -> Forgery:
        return push(view, self.in_game(view.truth, view.population))

    def in_game(self, truth: Floats, users: int) -> Harm:
        """The harm of a summed error, in a game with this truth."""
        return self

    def false_data(self, view: FullView) -> Array:
        return np.repeat(self.lie(view), len(view.users), axis=0)

    def with_metric(self, metric: str) -> "LinearGoal":
        return Norm(one_of("metric", metric, NORMS))


@dataclass(frozen=True)
class Norm(LinearGoal):
    """Make the error large in one norm."""

    norm: str

    @property
    def metric(self) -> str:
        return self.norm

    def harm(self, error: Floats) -> float:
        return float(np.linalg.norm(error, NORMS[self.norm]))

    def starts(self, own: Floats, drift: Floats) -> list[Floats]:
        # Pushing against the forgers' own values also gains the mass that they withhold.
        against = np.where(own < 0, 1.0, -1.0)
        wide = [against, -against]
        narrow = [_axis(len(own), np.argmin(own), 1), _axis(len(own), np.argmax(own), -1)]
        if self.norm == "l1":
            # All up has the most reach where messages support few items, but for the common ones.
            starts = [*wide, np.where(own > own.mean(), -1.0, 1.0)]
        else:
            starts = [*wide, *narrow, self.steepest(-own)] if self.norm == "l2" else narrow
        return [*starts, self.steepest(drift)] if drift.any() else starts

    def steepest(self, error: Floats) -> Floats:
        largest = np.argmax(np.abs(error))
        if self.norm == "l1" or not error[largest]:
            return np.where(error > 0, 1.0, -1.0)
        if self.norm == "l2":
            return error / abs(float(error[largest]))
        return _axis(len(error), largest, np.sign(error[largest]))

    def certificate(self, protocol: Protocol[Any], threat: Threat) -> float:
        return protocol.certificate(self.norm, threat)


@dataclass(frozen=True)
class Promote(LinearGoal):
    """Raise the summed estimate of some items above their summed truth."""

    items: tuple[int, ...]

    @property
    def metric(self) -> str:
        return "gain"

    @property
    def targets(self) -> tuple[Any, ...]:
        return self.items

    def harm(self, error: Floats) -> float:
        return float(error[list(self.items)].sum())

    def starts(self, own: Floats, drift: Floats) -> list[Floats]:
        return [self.steepest(own)]

    def steepest(self, error: Floats) -> Floats:
        return _axis(len(error), list(self.items), 1)

    def certificate(self, protocol: Protocol[Any], threat: Threat) -> float:
        return protocol.gain_certificate(len(self.items), threat)


def _axis(size: int, where: Any, sign: float) -> Floats:
    direction = np.zeros(size)
    direction[where] = sign
    return direction
