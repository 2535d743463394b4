"""The game for one question of a survey, which only some of the users answer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..protocols.shared.protocol import Protocol
from ..protocols.shared.threat import Threat
from ..protocols.surveys.draw import Draw
from .drawn.game import DrawnGame
from .game import Attack, Game, Outcome
from .goals import Goal


class QuestionGame:
    """One draw of who gets the question, with a game among them that is scored against all users.

    `game_on` sets that game up from their data. It numbers them anew, which changes no law: the
    question's own coins are independent of the draw.
    """

    def __init__(
        self,
        protocol: Protocol[Any],
        data: Array,
        draw: Draw,
        rng: np.random.Generator,
        game_on: Callable[[Array], Game | DrawnGame],
    ) -> None:
        self._draw, self._truth = draw, protocol.truth(data)
        self._asked = np.flatnonzero(rng.random(len(data)) < draw.share)
        if len(self._asked) < 2:  # a game needs an honest user and a forger
            self._asked = np.arange(len(data[:2]))
        self._game = game_on(data[self._asked])

    def run(self, attack: Attack, goal: Goal, threat: Threat) -> Outcome:
        """An adaptive attacker puts every forger on this question. Others are dealt theirs."""
        reports, forgers = len(self._asked), threat.corrupt
        if not attack.adaptive:  # the users are in random order, so the first m will do
            forgers = int(np.searchsorted(self._asked, threat.corrupt))
        played = replace(threat, users=reports, slots=reports, corrupt=min(forgers, reports - 1))
        outcome = self._game.run(attack, goal, played)
        allowed_for = replace(self._draw.inside(threat, reports), allows_invalid_values=False)
        return replace(outcome, truth=self._truth, _threat=allowed_for)
