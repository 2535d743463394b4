"""The mean task, in the data's own units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Annotated, Any

import numpy as np

from ..attacks.units import NormInUnits
from ..attacks.universal import Disguise
from ..attacks.value_sets import Poles
from ..core.arrays import Bools, Floats, Ints
from ..core.checks import InputError, one_of
from ..core.text import exact, figure, rounded_down, same_name
from ..protocols.means.est1 import L1Mean
from ..protocols.means.est2 import L2Mean
from ..protocols.means.est_inf import LinfMean
from ..protocols.means.mean import Mean, finite_rows, lengths
from ..protocols.means.scaling import Scaling
from ..protocols.shared.estimate import Estimate
from ..protocols.shared.possible import NORMS
from ..protocols.shared.protocol import Protocol
from ..protocols.shared.reports import as_array
from ..protocols.shared.threat import Threat
from ..protocols.twin import original, with_twins
from ..results.items import Limits
from .shared.device_values import read_entries, read_number
from .shared.options import EVERYWHERE, DomainSize, Labels, Option, Range
from .shared.own_code import VectorValues
from .shared.planning import Planning, needed_size, one_variant_each, typical_norm
from .shared.population import Population, check_numbers
from .shared.question import Question, domain_keys, given_domain
from .shared.study import SHOWN, Study, VectorStudy
from .shared.task import Task, Words

TOLERANCE = 0.1  # of the ball's radius
_PROTOCOLS: dict[str, type[Mean]] = {"l1": L1Mean, "l2": L2Mean, "linf": LinfMean}


@dataclass(frozen=True, kw_only=True)
class MeanStudy(VectorStudy):
    @property
    def work(self) -> float:
        return len(self.data) * (self.size + 4) * 150

    def distance(self, disguise: Disguise, norm: str) -> float | None:
        if disguise.mistaken_for is None:
            return None
        gap = self.unit * (disguise.mistaken_for - self.data.mean(axis=0))
        return float(np.linalg.norm(gap, NORMS[norm]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Numbers(Question[Estimate]):
    scaling: Scaling

    missing_counts_as = "the middle of the range"

    def read(self, value: Any) -> tuple[Floats, bool]:
        given, d = read_entries(value, self.columns), self.scaling.dimension
        row = np.fromiter(map(read_number, chain(given, self.stand_in)), np.float64, d)
        is_finite = np.isfinite(row)
        return np.where(is_finite, row, 0.0), bool(is_finite.all()) & (len(given) == d)

    def fit(self, values: Any) -> tuple[Floats, Bools]:
        given, d = finite_rows(self._by_name(values)), self.scaling.dimension
        lone = self.protocol.is_lone(values) and given.size == d
        if not lone and given.shape[1:] != (d,) and (given.ndim, d) != (1, 1):
            raise InputError(
                f"the campaign takes {d} number{'s' * (d > 1)} for each user, in the shape "
                f"(users, {d}); got {given.shape}."
            )
        rows, clipped = self.scaling.shrink(given.reshape(-1, d))
        return rows.squeeze() if lone else rows, clipped

    def _by_name(self, values: Any) -> Any:
        """Named columns in the campaign's order. Columns with no names go by their places."""
        if hasattr(values, "collect_schema") and not hasattr(values, "to_numpy"):
            raise InputError("the data is a lazy frame. Call its collect() first.")
        names = list(values if isinstance(values, Mapping) else getattr(values, "columns", ()))
        if self.columns and any(isinstance(name, str) for name in names):
            names = [_column(names, label) for label in self.columns]
        return np.column_stack([as_array(values[name]) for name in names]) if names else values

    def finish(self, result: Estimate) -> Estimate:
        scaling = self.scaling
        return replace(
            result,
            value=scaling.restore(result.value),
            lower=scaling.restore(result.lower),
            upper=scaling.restore(result.upper),
            evidence=result.evidence.knowing(scaling.allowed),
            shared_bound=partial(scaling.restored_bound, result.shared_bound),
            _labels=self.columns or range(scaling.dimension),
            _limits=Limits(*scaling.ends, False, {norm: scaling.widest(norm) for norm in NORMS}),
        )


def _tolerance(scaling: Scaling, norm: str, shrunk: Floats, users: Ints) -> float:
    """A tenth of the radius, unless that would drown this data: its mean and also its spread."""
    mean = np.average(shrunk, axis=0, weights=users)
    spread = scaling.units * np.sqrt(np.average((shrunk - mean) ** 2, axis=0, weights=users))
    half_mean, tenth_of_spread = lengths(np.array([scaling.restore(mean) / 2, spread / 10]), norm)
    own = float(max(half_mean, tenth_of_spread))
    usual = TOLERANCE * scaling.scale
    return rounded_down(own) if 1e-9 * usual < own < usual else usual


def _column(names: list[Any], label: str) -> Any:
    found = [name for name in names if name == label]
    found = found or [name for name in names if same_name(str(name), label)]
    if len(found) != 1:
        raise InputError(
            f"the data has no column {label!r}, or has several. Give its columns the campaign's "
            "names, or pass an array with them in the campaign's order."
        )
    return found[0]


@dataclass(frozen=True, kw_only=True)
class MeanTask(Task):
    name = "mean"
    family = Mean
    value_sets = Poles
    reads = "numbers"
    in_own_units = True
    words = Words("mean", "column", "mean", "Errors are in the data's own units.")

    norm: Annotated[str, Option(EVERYWHERE, "N", "the data's ball: linf (default), l1 or l2.")] = (
        "linf"
    )
    range: Range = None
    radius: Annotated[
        float | None, Option(EVERYWHERE, "R", "a public bound on each row's norm.", float)
    ] = None
    labels: Labels = None
    domain_size: DomainSize = None

    def contenders(self, dimension: int, epsilon: float) -> dict[str, Protocol[Any]]:
        """The protocol for this ball, and those for the balls that hold it."""
        kinds = [kind for norm, kind in _PROTOCOLS.items() if NORMS[norm] >= NORMS[self.norm]]
        made = [kind(dimension, epsilon, public_seed=0) for kind in kinds]
        return with_twins({protocol.name: protocol for protocol in made})

    def init_flags(self, protocol: Protocol[Any]) -> list[str] | None:
        if not isinstance(protocol, Mean):
            return None
        if self.range is None:
            return ["--norm", protocol.metric, "--radius", exact(self.radius or 1)]
        flags = ["--norm", protocol.metric]
        for low, high in np.reshape(self.range, (-1, 2)):
            flags += ["--range", f"{exact(low)}:{exact(high)}"]
        return flags

    def explain(self, metric: str, error: float, size: int | None) -> str:
        off = f"off by {figure(error)}, in the data's own units"
        if size == 1:
            return f"the mean is {off}"
        return {
            "linf": f"the column's mean that is furthest off is {off}",
            "l1": f"the columns' means together are {off}",
            "l2": f"the mean vector is {off}",
        }[metric]

    def study(self, population: Population, metric: str | None) -> Study:
        rows = finite_rows(population.values)
        rows = rows[:, None] if rows.ndim == 1 else rows
        if rows.ndim != 2 or not rows.shape[1]:
            raise InputError(f"values must have the shape (users, dimension); got {rows.shape}.")
        d = rows.shape[1]
        check_numbers(population.threat.users * d)
        scaling = Scaling(self.norm, d, self.range, self.radius)
        shrunk, outside = scaling.shrink(rows)
        clipped = int(population.users[outside].sum())
        order = np.lexsort(shrunk.T)
        names = getattr(population.values, "columns", range(d))
        goal = NormInUnits(one_of("metric", metric or self.norm, NORMS), scaling=scaling)
        named = hasattr(population.values, "columns") and all(isinstance(n, str) for n in names)
        return MeanStudy(
            data=population.shuffled(shrunk[order], population.users[order]),
            size=d,
            goal=goal,
            contenders=self.contenders(d, population.epsilon),
            own_code=VectorValues(scaling),
            tolerance=_tolerance(scaling, goal.norm, shrunk[order], population.users[order]),
            blind_error=scaling.widest(goal.norm),
            planning=partial(self.planning, d, metric=goal.norm),
            domain_flags=[w for n in names for w in ("--column", str(n))]
            if named
            else self.domain_flags(d),
            settings={"norm": self.norm, **scaling.to_dict(), "clipped": clipped},
            notices=[f"Clipped the values of {clipped:,} of the users to the bounds."]
            if clipped
            else [],
            shown=dict(enumerate(map(str, names[:SHOWN]))),
            caption=f"Of {d:,}, the first {SHOWN} are shown." if d > SHOWN else "",
            centre=scaling.centre,
            unit=scaling.units,
        )

    def planning(self, size: int | None, epsilon: float, metric: str | None) -> Planning:
        if size is None and np.ndim(np.array(self.range, object)) == 2:
            size = len(self.range)
        d = needed_size(size, "the number of columns")
        radius = 1.0 if self.range is None and self.radius is None else self.radius
        scaling = Scaling(self.norm, d, self.range, radius)
        goal = NormInUnits(one_of("metric", metric or self.norm, NORMS), scaling=scaling)

        def expected(protocol: Protocol[Any], threat: Threat) -> float:
            deviation = math.sqrt(original(protocol, Mean).entry_variance / threat.users)
            if not scaling.by_column:
                return scaling.scale * typical_norm(goal.norm, d, deviation)
            # Entries of unlike sizes have no closed form, so take the median of a fixed sample.
            errors = np.random.default_rng(0).normal(0, deviation, (max(200_000 // d, 9), d))
            return float(np.median(lengths(scaling.units * errors, goal.norm)))

        return Planning(
            metric=goal.norm,
            tolerance=TOLERANCE * scaling.scale,
            blind_error=scaling.widest(goal.norm),
            size=d,
            epsilon=epsilon,
            contenders=one_variant_each(self.contenders(d, epsilon)),
            certificate=goal.certificate,
            expected=expected,
            # Two opposite values that the bounds allow: corners of the box, or the ends of an axis.
            share_of_distance=scaling.widest(goal.norm) / 2,
        )

    def question(self, epsilon: float, public_seed: int, slots: int | None) -> Numbers:
        names = given_domain(self.labels, self.domain_size)
        d = names if isinstance(names, int) else len(names)
        protocol = _PROTOCOLS[one_of("norm", self.norm, NORMS)](
            d, epsilon, public_seed=public_seed, slots=slots
        )
        scaling = Scaling(self.norm, d, self.range, self.radius)
        return Numbers(
            protocol=protocol,
            keys={"norm": scaling.norm, **scaling.to_dict(), **domain_keys(names)},
            format=2 if scaling.by_column else 1,
            stand_in=[0.0] * d,
            columns=() if isinstance(names, int) else tuple(names),
            rescales=not scaling.changes_nothing,
            scaling=scaling,
        )
