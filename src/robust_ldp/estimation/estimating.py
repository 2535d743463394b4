"""From sources of reports to a certified result, for one round or for a series."""

import re
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import Any, cast

from ..core.arrays import Floats
from ..core.checks import InputError, whole
from ..core.cluster import Cluster, connect
from ..core.coins.public import MAX_SLOTS
from ..device.campaign import Campaign
from ..device.kinds.kind import as_list
from ..protocols.shared.threat import Threat, TooFewReportsError
from ..results.entries import listed
from ..results.rounds import RoundResult, Rounds
from ..results.run import Run
from ..results.tree import Wrapper
from ..store import catalogue
from ..store.catalogue import Round
from ..store.databases import database_at, names_a_database
from ..store.reading import StoredReports
from ..store.sql import Database
from ..tasks import make_task
from . import rounds
from .gather import Gathered, gather
from .sources import Source, Sources, as_sources


class Collection(Wrapper):
    """What `estimate` found, in the data's own units.

    `to_dict()` is the JSON of `robust-ldp estimate --json`, and each of its keys is an attribute
    too. `labels`, `value`, `lower` and `upper` are as on an `Estimate`, and empty for a test. A
    survey's `questions` has a result for each name, as that question's own task would give it.
    """

    def __init__(self, _tree: Run) -> None:
        self._tree = _tree
        if _tree.parts:
            self.questions = {name: Collection(part) for name, part in _tree.parts.items()}

    @property
    def tree(self) -> Run:
        return self._tree

    @property
    def notices(self) -> list[str]:
        """What a person should know about the sources, and any reason to distrust the result."""
        return [*self._tree.warnings, *self._tree.notices]

    @property
    def delta(self) -> float:
        """The chance that a report gives its user's answer away."""
        return self._tree.setting.delta

    @cached_property
    def labels(self) -> list[Any]:
        return [item["label"] for item in self._tree.as_leaf().items]

    @cached_property
    def value(self) -> Floats:
        return self._tree.as_leaf().items.column("value")

    @cached_property
    def lower(self) -> Floats:
        return self._tree.as_leaf().items.column("lower")

    @cached_property
    def upper(self) -> Floats:
        return self._tree.as_leaf().items.column("upper")

    def error_bound(self, norm: str = "l1") -> float:
        """As on an `Estimate`, but in the data's own units."""
        return self._tree.as_leaf().error_bound(norm)

    def quantile(self, q: float) -> tuple[float, float, float]:
        """For a distribution: any quantile, and the ends of its interval."""
        return self._tree.as_leaf().quantile(q)

    def __getattr__(self, name: str) -> Any:
        # The keys differ from task to task, so they cannot be listed here.
        if name.startswith("_") or name not in (keys := self.lazy_dict()):
            raise AttributeError(f"this result has no attribute {name!r}")
        vars(self)[name] = listed(keys[name])
        return vars(self)[name]

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.lazy_dict()})


class Series(Wrapper):
    """`rounds` maps a round's number to its result, as `estimate` gives it for a single collection.

    Each round's intervals have the stated confidence on their own, and not all rounds together.
    `total_epsilon` is the most that all the rounds so far have cost one device, shown or not.
    """

    def __init__(self, _tree: Rounds) -> None:
        self._tree, self.total_epsilon = _tree, _tree.total_epsilon
        self.rounds = {number: Collection(part) for number, part in _tree.parts.items()}
        self.notices = [*_tree.warnings, *_tree.notices]

    @property
    def tree(self) -> Rounds:
        return self._tree

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"a series has no {name!r}. Read .rounds[number], or pass round=.")


def estimate(
    campaign: Campaign | str | PathLike[str],
    reports: Source | Iterable[Source],
    *,
    corrupt: int | float = 0,
    confidence: float = 0.95,
    adversary: str = "adaptive",
    unused: int | None = None,
    postprocess: str = "none",
    scheduler: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
    quantiles: Iterable[float] | None = None,
    round: int | str | None = None,
    last: int | None = None,
) -> Collection | Series:
    """Estimate in the data's own units, with certificates. Run on the server.

    `reports` is a report file, a collector's database or its postgresql:// address, `Reports` from
    `campaign.randomize`, or a list of those. They are streamed in the order given, and a user's
    first valid report wins. Other rows are left out and counted. A source of another campaign, a
    cut-off one or a newer format is refused.

    A campaign that runs in rounds gives a `Series`, of all its rounds or of the `last` few. With
    `round`, it gives one round's own result. That is a number, a tag, or "closed" for the latest
    closed one. If a tag makes the text ambiguous, write "tag:…" or "number:…".

    A folder stands for the files that are its parts. `encoding` is the Python codec of report
    tables that are text. They need it only if their digits are not those of ASCII or UTF-16.
    `decimal` is their decimal mark, "point" or "comma", which settles a slot such as 1.000.

    `unused` is the number of slots that were dealt and sent nothing, which an oblivious attacker
    may have passed over. A database knows it. Other sources are taken to have none.

    `quantiles` are those that a distribution shows: 0.5, 0.9, 0.95 and 0.99 by default. In a
    survey, they and `postprocess` go to the questions that they suit.

    `scheduler` is a Dask scheduler's address or a `distributed.Client`. Its workers must see the
    files at the same paths, and give exactly the same result.
    """
    if not isinstance(campaign, Campaign):
        campaign = Campaign.load(campaign)
    # The arguments are checked before any file is read.
    asked = EstimateRequest(
        campaign, corrupt, confidence, adversary, unused, postprocess, quantiles
    )
    given = as_sources(reports)
    if len(given) == 1 and names_a_database(given[0]):
        database = database_at(cast(str, given[0]))
        with database.reading() as sql:
            history = catalogue.rounds(sql, catalogue.need_name(sql, campaign, database))
        chosen = choose(history, round, last)
        with nullcontext() if scheduler is None else connect(scheduler) as cluster:
            if round is None and (last is not None or history[-1].seed):
                results = [_tried(asked, campaign, database, one, cluster) for one in chosen]
                return series(campaign, len(history), results)
            return Collection(asked.of_round(campaign, database, chosen[0], cluster))
    if round is not None or last is not None:
        raise InputError("only a collector's database has rounds. Give that as the only source.")
    sources = Sources(given, campaign, encoding, decimal)
    if scheduler is not None and "-" in sources.names:
        raise InputError("a cluster cannot read standard input. Save the reports in a file.")
    with nullcontext() if scheduler is None else connect(scheduler) as cluster:
        return Collection(asked.of_sources(campaign, sources, cluster))


def series(campaign: Campaign, opened: int, results: Sequence[RoundResult]) -> Series:
    sample = campaign.sample
    tree = Rounds(
        rounds=results,
        opened=opened,
        sample={"rounds": sample.rounds, "each_device": sample.each_device} if sample else None,
        **_facts(campaign),
    )
    return Series(tree)


def _facts(campaign: Campaign) -> dict[str, Any]:
    privacy = {"epsilon": campaign.epsilon, "delta": campaign.protocol.delta}
    return {"campaign": campaign.id, "task": campaign.task.name, **privacy}


def choose(history: Sequence[Round], wanted: int | str | None, last: int | None) -> Sequence[Round]:
    if wanted is not None and last is not None:
        raise InputError("ask for one round or for the last few, and not for both.")
    if wanted is None:
        return history if last is None else history[-whole("last", last, 1, 10**9) :]
    if not isinstance(wanted, str):
        return [history[whole("round", wanted, 1, len(history)) - 1]]
    return [_round_named(history, wanted)]


def _round_named(history: Sequence[Round], text: str) -> Round:
    """A tag may look like a number or like "closed", so every reading is tried."""
    tagged = [one for one in history if one.tag == text]
    digits = re.fullmatch("(?:number:)?([0-9]{1,9})", text)
    if digits:
        others = [one for one in history if one.number == int(digits[1])]
    elif text == "closed":
        others = [one for one in history if one.is_final][-1:]
    else:
        others = [one for one in history if one.tag is not None and f"tag:{one.tag}" == text]
    if tagged and others and tagged != others:
        raise InputError(
            f"the round {text!r} is ambiguous, as round {tagged[0].number} has that tag. Write "
            f"tag:{text} for that one, or number:{others[0].number} for round {others[0].number}."
        )
    if not (tagged or others):
        lacking = "is closed yet" if text == "closed" else f"has the tag {text!r}"
        if digits:
            lacking += f", and the numbers run from 1 to {len(history)}"
        raise InputError(f"no round {lacking}. `robust-ldp rounds list` shows them.")
    return (tagged or others)[0]


class EstimateRequest:
    """What `estimate` was asked for, whatever the reports are."""

    def __init__(
        self,
        campaign: Campaign,
        corrupt: int | float,
        confidence: float,
        adversary: str,
        unused: int | None = None,
        postprocess: str = "none",
        quantiles: Iterable[float] | None = None,
    ) -> None:
        Threat.parse(MAX_SLOTS, corrupt, confidence, adversary, 0 if unused is None else unused)
        given = {"postprocess": postprocess, "quantiles": as_list(quantiles) or None}
        options = make_task(campaign.task.name, "estimate", given)
        self.options = options.bind_to_campaign(campaign.question)
        self.corrupt, self.confidence, self.adversary = corrupt, confidence, adversary
        self.unused, self.postprocess = unused, postprocess

    def of_round(
        self, template: Campaign, database: Database, one: Round, cluster: Cluster | None = None
    ) -> Run:
        if not (one.seed or one.is_final):  # the only round, which has the file's own slots
            stored = StoredReports.checked(database, template, one)
            return self.of_sources(template, Sources([stored], template), cluster)
        campaign = one.campaign(template)
        if one.is_final:
            with database.reading() as sql:
                found = rounds.load_totals(sql, one, campaign)
            result = self.certified(campaign, found, one.enrolled - found.tally.users, [])
        else:
            stored = StoredReports.checked(database, campaign, one)
            result = self.of_sources(campaign, Sources([stored], campaign), cluster)
        about = {"round": one.number, "tag": one.tag, "final": one.is_final}
        return replace(result, setting=replace(result.setting, round=about))

    def of_sources(self, campaign: Campaign, sources: Sources, cluster: Cluster | None) -> Run:
        found = gather(campaign, sources.shards, cluster)
        if sources.saw_conflicts():
            found = replace(found, shared_slots=True)
        notices = [*sources.notices, *sources.overlap_notices(found.overlaps)]
        if (
            self._trusts_slots(campaign, found)
            and self.unused is None
            and not sources.all_databases
        ):
            notices.append(
                "Report files do not show how many slots were dealt, so this assumes that all of "
                "theirs reported. If some did not, give their number with --unused."
            )
        return self.certified(campaign, found, sources.unused(), notices)

    def _trusts_slots(self, campaign: Campaign, found: Gathered) -> bool:
        threat = Threat.parse(MAX_SLOTS, self.corrupt, self.confidence, self.adversary, 0)
        oblivious = not (threat.adaptive or found.shared_slots)
        return bool(threat.corrupt and oblivious and campaign.protocol.public_coins)

    def certified(
        self, campaign: Campaign, found: Gathered, known_unused: int, notices: list[str]
    ) -> Run:
        unused = known_unused if self.unused is None else self.unused
        if self._trusts_slots(campaign, found) and unused < known_unused:
            said = f"This assumes {unused:,} unused slots, but the database shows {known_unused:,}."
            notices = [*notices, said]
        result = campaign.protocol.certify(
            found.tally,
            found.slots,
            found.rejected,
            corrupt=self.corrupt,
            confidence=self.confidence,
            adversary=self.adversary,
            unused=unused,
            shared_slots=found.shared_slots,
        )
        result = self.options.present(campaign.question.finish(result))
        tree = result.tree.within(notices=[*notices, *result.notices], **_facts(campaign))
        tree = replace(tree, setting=replace(tree.setting, postprocess=self.postprocess))
        return campaign.question.annotate(tree)


def _tried(
    asked: EstimateRequest,
    campaign: Campaign,
    database: Database,
    one: Round,
    cluster: Cluster | None,
) -> RoundResult:
    """A round that is empty, or has fewer reports than forgers, does not stop the others."""
    try:
        return RoundResult(rounds.described(one), asked.of_round(campaign, database, one, cluster))
    except TooFewReportsError as error:
        return RoundResult(rounds.described(one), None, str(error))
