"""A black box's trials, in the shape of any other protocol's."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...attacks.goals import LinearGoal
from ...core.arrays import Floats
from ...core.text import figure
from ...protocols.shared.threat import ADVERSARIES
from ...tasks.shared.task import ShownTrial, Study, VectorStudy
from ..finding import Finding, measured
from ..trial import Schedule, Trial, breakdown
from .attacker import BoxRun, best_strategies, directions_for, universal_attack
from .box import BlackBox, Calls
from .privacy import measure_epsilon
from .probe import Probe, malformed_effects, malformed_notes

_SIMPLE = ("input", "random", "universal")


class BoxAudit:
    """It probes the box once. The adaptive adversary picks its users by their data alone."""

    def __init__(self, box: BlackBox, study: Study, schedule: Schedule, epsilon: float) -> None:
        goal, task, threat = study.goal.unprocessed, study.own_code, schedule.threat
        if not (isinstance(study, VectorStudy) and isinstance(goal, LinearGoal) and task):
            raise TypeError("a black box gives a vector, so its task must have one")
        self._study, self._schedule, self._goal = study, schedule, goal
        self._calls = Calls(box, task)
        self._truth, rng = task.truth(study.data), np.random.default_rng(schedule.seed)
        probe = Probe(self._calls, study.data)
        delta = study.settings.get("delta", 0.0)
        self._epsilon = measure_epsilon(self._calls, epsilon, delta, 1 - threat.failure, rng)
        found = best_strategies(probe, study.data, study.goal, goal, threat.corrupt, rng)
        self._best, self._seen = found
        sides = task.sides(self._truth, goal.targets, rng)
        self._universal = universal_attack(self._calls, *sides, len(study.data), rng)
        lies = map(task.furthest, directions_for(goal, self._truth, task.are_shares))
        self._lie = max(lies, key=lambda lie: goal.harm(task.truth(lie) - self._truth))
        valid = [*self._seen.forge(1, rng), *self._calls.messages(study.data[:8])]
        self._malformed = malformed_effects(probe, valid)
        self._seen_errors: list[float] = []
        self._refused = False

    def run_trial(self, number: int) -> Trial:
        schedule, m, users = self._schedule, self._schedule.threat.corrupt, len(self._study.data)
        rng = np.random.default_rng([number, schedule.seed])
        run = BoxRun(self._calls, self._study.data, self._study.goal, rng)
        made: dict[str, list[Any]] = {}

        def forged(kind: str, corrupt: int) -> list[Any]:
            if len(made.get(kind, ())) < corrupt:
                made[kind] = self._forge(kind, corrupt, rng)
            return made.get(kind, [])[:corrupt]

        @cache
        def attacked(attack: str, corrupt: int) -> Floats:
            if attack in _SIMPLE:
                return run.result(forged(attack, corrupt))
            if attack == "seen":
                against = self._seen.direction if schedule.threat.adaptive else None
                return run.result(forged("seen", corrupt), against)
            against = self._best.direction if attack == "adaptive" else None
            return run.result(forged("best", corrupt), against)

        def measure(attack: str, corrupt: int) -> float:
            return float(self._goal.harm(attacked(attack, corrupt) - self._truth))

        played = [a for a in (*_SIMPLE, *ADVERSARIES) if a != "universal" or self._universal]
        curves = {attack: {b: measure(attack, b) for b in (0, m)} for attack in played}
        audited = schedule.threat.adversary
        curves[audited] |= {budget: measure(audited, budget) for budget in schedule.budgets}

        def point(attack: str) -> float:
            known = dict(curves[attack])
            return breakdown(partial(measure, attack), known, schedule.tolerance, users)

        points = {adversary: point(adversary) for adversary in ADVERSARIES}
        # Each step is a whole run of the estimator, so search only if lying can win.
        last = users - 1 if np.isinf(points["oblivious"]) else round(points["oblivious"] * users)
        if measure("input", last) >= schedule.tolerance:
            points["oblivious"] = min(points["oblivious"], point("input"))
        errors = {"none": measure("input", 0), "universal": np.nan}
        errors |= {attack: curve[m] for attack, curve in curves.items()}
        self._seen_errors.append(measure("seen", m))
        self._refused |= run.refused
        open_to_it = [attack for attack in played if attack in (*_SIMPLE, "oblivious", audited)]
        worst = attacked(max(open_to_it, key=errors.__getitem__), m)
        return Trial(errors=errors, curves=curves, breakdown=points, sample=self._sample(worst))

    def _forge(self, kind: str, count: int, rng: np.random.Generator) -> list[Any]:
        if kind == "input":
            return self._calls.messages(self._lie.repeat(count, axis=0))
        if kind == "random":
            return self._calls.messages(self._calls.task.random(count, rng))
        if kind == "universal" and self._universal:
            return self._universal(count, rng)
        return (self._seen if kind == "seen" else self._best).forge(count, rng)

    def _sample(self, value: Floats) -> ShownTrial:
        study, shown = self._study, list(self._study.shown)
        truth, value = ((study.centre + study.unit * v)[shown] for v in (self._truth, value))
        absent = np.full(len(shown), np.nan)
        return ShownTrial([*study.shown.values()], truth, value, absent, absent)

    def finding(self, name: str, trials: Sequence[Trial]) -> Finding:
        found = measured(name, trials, self._schedule)
        seen = max(float(np.median(self._seen_errors)), *(found.errors[a] or 0 for a in _SIMPLE))
        seen = found.attack_error if self._best.seen else min(seen, found.attack_error)
        said = [
            f"{name} is a black box: it has no certificate, and its errors are a floor.",
            *([] if self._epsilon.leaks else [self._epsilon.note()]),
            f"The strongest forgery found {self._best.description}.",
        ]
        if not self._best.seen:
            said.append(
                f"With only messages that its device has sent, the error is {figure(seen)}."
            )
        if self._universal is None:
            said.append(
                "The universal attack is not played: its messages seldom repeat, so sampling "
                "cannot find their chances."
            )
        if self._refused:
            said.append("Its estimate raised or gave NaN on some forgeries. They count as caught.")
        if self._schedule.live:
            said.append("The attack informed is not played against it.")
        leak = f"your code; ε ≥ {self._epsilon.shown}" if self._epsilon.leaks else None
        return replace(
            found,
            spelt_out=leak or found.spelt_out,
            measured_epsilon=self._epsilon,
            seen_messages_error=seen,
            malformed=self._malformed,
            notes=[" ".join([*said, *malformed_notes(self._malformed)])],
        )
