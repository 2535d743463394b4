"""Attacks of a line or two: the baselines that any other must beat."""

from ..core.coins.private import PrivateCoins
from .full_view import FullView
from .goals import Goal
from .view import Forgery


def no_attack(view: FullView, goal: Goal) -> Forgery:
    return Forgery()


def random_messages(view: FullView, goal: Goal) -> Forgery:
    return Forgery(view.users, view.protocol.random_messages(len(view.users), view.rng))


def false_input(view: FullView, goal: Goal) -> Forgery:
    """Run the honest device code on false values."""
    data = goal.false_data(view)
    return Forgery(view.users, view.protocol.simulate(data, view.users, PrivateCoins(view.rng)))
