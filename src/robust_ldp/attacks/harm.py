"""Harm as a function of a linear estimate's error, which is all that a push needs to know."""

from abc import ABC, abstractmethod

from ..core.arrays import Array, Floats
from .full_view import FullView


class Harm(ABC):
    convex = True  # and twice the error is twice the harm

    @abstractmethod
    def harm(self, error: Floats) -> float: ...

    @abstractmethod
    def starts(self, own: Floats, drift: Floats) -> list[Floats]:
        """Directions to try, given the sum of the values in view and the error expected anyway."""

    @abstractmethod
    def steepest(self, error: Floats) -> Floats:
        """The direction in which this error's harm grows fastest; its largest entry is ±1."""

    def lie(self, view: FullView) -> Array:
        """The value, as data for one user, that does most harm if all users in view claim it."""
        protocol, count = view.linear, len(view.users)
        own = protocol.value_sum(view.data)
        lies: list[Array] = [
            protocol.furthest_value(way, view.data) for way in self.starts(own, 0 * own)
        ]
        return max(lies, key=lambda value: self.harm(count * protocol.value_sum(value) - own))
