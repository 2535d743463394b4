"""How a task's data goes into a user's own code, and how that code's estimate comes back.

Data and results are in a protocol's units here, and in the data's own units on the user's side.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...core.arrays import Array, Floats
from ...protocols.means.scaling import Scaling


class OwnCode(ABC):
    are_shares: ClassVar[bool] = False  # whether the entries of a result add up to 1

    @property
    @abstractmethod
    def entries(self) -> int:
        """Of a result."""

    @property
    @abstractmethod
    def wanted(self) -> str:
        """What the user's estimate must return, in words."""

    def arguments(self, data: Array) -> list[Any]:
        """What the user's device is called with, for each row."""
        return list(data.tolist())

    def read(self, numbers: Floats) -> Floats:
        """A result, from the numbers that the user's estimate gave. Raises ValueError."""
        return numbers.reshape(self.entries)

    @abstractmethod
    def truth(self, data: Array) -> Floats: ...

    @abstractmethod
    def along(self, direction: Floats, data: Array) -> Floats:
        """How far each user's value goes along `direction`."""

    @abstractmethod
    def furthest(self, direction: Floats) -> Array:
        """The value that goes furthest that way, as data for one user."""

    @abstractmethod
    def random(self, count: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def unlike(self, most: int, rng: np.random.Generator) -> Array:
        """Values for a test of privacy, in an order in which neighbours differ much."""

    def sides(
        self, truth: Floats, favoured: Sequence[int], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """For the universal attack: the values to raise, and those to lower."""
        away = np.where(truth > 0, -1.0, 1.0)
        return self.furthest(away), self.furthest(-away)

    @abstractmethod
    def name(self, row: Any) -> str:
        """One value, for a person who wants to try it."""


@dataclass(frozen=True)
class ItemValues(OwnCode):
    are_shares = True

    labels: Sequence[Hashable]

    @property
    def entries(self) -> int:
        return len(self.labels)

    @property
    def wanted(self) -> str:
        return f"{self.entries:,} numbers, a share for each item"

    def truth(self, data: Array) -> Floats:
        return np.bincount(data, minlength=self.entries) / len(data)

    def along(self, direction: Floats, data: Array) -> Floats:
        return np.asarray(direction[data])

    def furthest(self, direction: Floats) -> Array:
        return np.array([np.argmax(direction)])

    def random(self, count: int, rng: np.random.Generator) -> Array:
        return rng.integers(self.entries, size=count)

    def unlike(self, most: int, rng: np.random.Generator) -> Array:
        """The first and the last are always there, as faults gather at the ends."""
        between = rng.permutation(np.arange(1, self.entries - 1))[: most - 2]
        return np.array([0, *np.sort(between), self.entries - 1])

    def sides(
        self, truth: Floats, favoured: Sequence[int], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        order = rng.permutation(self.entries)
        order = order[np.argsort(~np.isin(order, favoured), kind="stable")]
        return order[: self.entries // 2], order[self.entries // 2 :]

    def name(self, row: Any) -> str:
        label = self.labels[int(row)]
        return f"item {row}" if str(label) == str(row) else f"item {row} ({label!r})"


class YesOrNoAnswers(OwnCode):
    entries = 1
    wanted = "one number, the share of yes"

    def read(self, numbers: Floats) -> Floats:
        """The shares of no and of yes will do too."""
        return super().read(numbers[1:] if numbers.shape == (2,) else numbers)

    def truth(self, data: Array) -> Floats:
        return np.array([data.mean()])

    def along(self, direction: Floats, data: Array) -> Floats:
        return np.asarray(direction[0] * data)

    def furthest(self, direction: Floats) -> Array:
        return np.array([int(direction[0] > 0)])

    def random(self, count: int, rng: np.random.Generator) -> Array:
        return rng.integers(2, size=count)

    def unlike(self, most: int, rng: np.random.Generator) -> Array:
        return np.arange(2)

    def sides(
        self, truth: Floats, favoured: Sequence[int], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        return super().sides(truth - 0.5, favoured, rng)

    def name(self, row: Any) -> str:
        return "1 (yes)" if row else "0 (no)"


@dataclass(frozen=True)
class VectorValues(OwnCode):
    """A mean's values. With one column the user's code gets a number, and else an array."""

    scaling: Scaling

    @property
    def entries(self) -> int:
        return self.scaling.dimension

    @property
    def wanted(self) -> str:
        return f"a mean for each column, {self.entries:,} in all"

    def arguments(self, data: Array) -> list[Any]:
        rows = np.clip(self.scaling.restore(data), *self.scaling.ends)
        return list(rows[:, 0].tolist() if self.entries == 1 else rows)

    def read(self, numbers: Floats) -> Floats:
        return (super().read(numbers) - self.scaling.centre) / self.scaling.units

    def truth(self, data: Array) -> Floats:
        return np.asarray(data.mean(axis=0))

    def along(self, direction: Floats, data: Array) -> Floats:
        return np.asarray(data @ direction)

    def furthest(self, direction: Floats) -> Array:
        ball = self.scaling.allowed
        if ball.norm == "linf":
            return ball.radius * np.where(direction < 0, -1.0, 1.0)[None]
        if ball.norm == "l1":
            direction = direction * (np.arange(self.entries) == np.argmax(np.abs(direction)))
        return np.asarray(direction / np.linalg.norm(direction))[None]

    def random(self, count: int, rng: np.random.Generator) -> Array:
        draws = rng.uniform(-1, 1, (count, self.entries))
        return self.scaling.shrink(self.scaling.restore(draws * self.scaling.allowed.radius))[0]

    def unlike(self, most: int, rng: np.random.Generator) -> Array:
        """Opposite extremes, the centre, and two values that are not round."""
        count = min(self.entries - 1, (most - 5) // 2, 4)
        ways = [np.ones(self.entries), *rng.normal(size=(max(count, 0), self.entries))]
        poles = [self.furthest(sign * way) for way in ways for sign in (1, -1)]
        return np.concatenate([*poles, np.zeros((1, self.entries)), self.random(2, rng)])

    def name(self, row: Any) -> str:
        numbers = [f"{number:z.6g}" for number in self.scaling.restore(row)]
        shown = ", ".join(numbers[:8] + ["…"] * (len(numbers) > 8))
        return shown if self.entries == 1 else f"[{shown}]"
