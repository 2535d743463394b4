"""The result of one run of a protocol: its setting, and a leaf or a survey's group of them."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NoReturn, Self

from ..core.checks import InputError
from ..core.text import corrupt_users, printable, with_confidence
from ..render.document import (
    Block,
    Document,
    Gap,
    Heading,
    Paragraph,
    Picture,
    Records,
    Terms,
    Tone,
    paragraphs,
)
from ..render.plot import Plot
from .entries import Entries, Entry
from .tree import Display, Node, epsilon_meaning, named, stacked

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Setting:
    """The reports behind a result, and the threat that it holds against.

    Only a campaign's result has the fields from `campaign` on.
    """

    users: int
    corrupt: int
    adversary: str
    unused: int
    confidence: float
    forged_at_least: int
    warning: str | None
    rejected: Mapping[str, int]
    notices: Sequence[str] = ()
    reports: int | None = None  # of a survey's question
    postprocess: str = "none"
    campaign: str | None = None
    task: str = ""
    epsilon: float = 0.0
    delta: float = 0.0
    missing_counts_as: str | None = None
    round: Mapping[str, Any] = field(default_factory=dict)  # the keys round, tag and final

    def to_dict(self) -> dict[str, Any]:
        keys = ["users", "corrupt", "adversary", "unused", "confidence", "forged_at_least"]
        keys += ["warning", *(key for key in ("reports", "missing_counts_as") if self._has(key))]
        if self.campaign:
            keys = ["campaign", "task", "epsilon", *keys, "postprocess"]
        return {
            **({"format": FORMAT} if self.campaign else {}),
            **{key: getattr(self, key) for key in keys},
            "corrupt_share": self.corrupt / self.users,
            "rejected": {why: int(count) for why, count in sorted(self.rejected.items())},
            **self.round,
        }

    def _has(self, key: str) -> bool:
        return getattr(self, key) is not None

    def guarantee(self, claim: str = "All intervals hold at once") -> str:
        claim += f" {with_confidence(self.confidence)}"
        if not self.corrupt:
            advice = "Use --corrupt, or corrupt= in Python, to allow for forgers."
            return f"{claim}, if every user was honest. {advice}"
        claim += f", whatever {corrupt_users(self.corrupt, self.users)} forgers did"
        if self.adversary == "adaptive":
            return f"{claim}, even if they chose their slots (adaptive)."
        unused = f"at most {self.unused:,}" if self.unused else "none"
        return (
            f"{claim}, if they could not choose their slots (oblivious), and if {unused} of the "
            "slots dealt went unused."
        )

    def ways_out(self) -> str:
        ways = (
            "more users, a larger ε or fewer forgers"
            if self.corrupt
            else "more users or a larger ε"
        )
        return f"It takes {ways}: robust-ldp plan says how many."

    def counts(self) -> list[str]:
        """Of the reports, and of the forgers among them unless the warning has that."""
        left_out = ", ".join(f"{n:,} {why.replace('_', ' ')}" for why, n in self.rejected.items())
        lead = f"Round {round_title(self.round)}: " if self.round else ""
        privacy = f" at ε = {self.epsilon:g}" if self.campaign else ""
        said = f"{lead}{self.users:,} reports{privacy}. Left out: {left_out or 'none'}."
        seen = "The reports cannot show how many are forged: forgers can pass for honest users."
        if count := self.forged_at_least:
            seen = f"At least {count:,} reports are forged, and more may pass for honest ones."
        return [said] if self.warning else [said, seen]


def round_title(about: Mapping[str, Any]) -> str:
    return f"{about['round']}" + (f" ({printable(about['tag'])})" if about["tag"] else "")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Run(Node):
    """A leaf, or a group of them from the same reports."""

    setting: Setting

    @property
    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def body(self, view: Display) -> list[Block]: ...

    @abstractmethod
    def leaves(self) -> Iterator[tuple[tuple[str, ...], "Leaf"]]:
        """Each with the keys that lead to it."""

    @abstractmethod
    def as_leaf(self) -> "Leaf":
        """Refuses, with advice, if there are several."""

    @property
    def parts(self) -> Mapping[str, "Run"]:
        return {}

    def within(self, **setting: Any) -> Self:
        """The same, with these fields of the setting changed here and in every part."""
        return replace(self, setting=replace(self.setting, **setting))

    @property
    def warnings(self) -> list[str]:
        return [self.setting.warning] if self.setting.warning else []

    @property
    def notices(self) -> list[str]:
        return list(self.setting.notices)

    @property
    def status(self) -> list[str]:
        if not (about := self.setting.round):
            return []
        state = "is closed, so this is final" if about["final"] else "is not closed yet"
        return [f"Round {about['round']} {state}."]

    def document(self, view: Display) -> Document:
        return self.framed(view, self.body(view))

    def framed(self, view: Display, body: Sequence[Block]) -> Document:
        setting, notices = self.setting, paragraphs(self.notices, "notice")
        opening = [*paragraphs(self.warnings, "alarm"), Gap()]
        title = self.title + (f", round {round_title(setting.round)}" if setting.round else "")
        if not view.is_page:
            return Document(title, [*opening, *body, *(notices if view.place == "python" else ())])
        facts = [("Task", setting.task), ("Campaign", setting.campaign or "")]
        facts += [("Reports", view.source), ("Post-processing", setting.postprocess)]
        exception = (
            f"With a chance of δ = {setting.delta}, a report gives its answer away. The rest of "
            "this section is about the other reports."
        )
        ending = [
            Heading("Privacy"),
            *paragraphs([exception] if setting.delta else []),
            *paragraphs(["Each user sent one report, for one question."] if self.parts else []),
            Paragraph(epsilon_meaning(setting.epsilon)),
            Heading("Settings"),
            Terms(facts),
            Paragraph(
                "The bounds are about the users whose reports were accepted, not about a "
                "population that they were drawn from.",
                "small",
            ),
        ]
        return Document(title, [*opening, *notices, *body, *ending])


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Leaf(Run):
    """Figures of one kind: items, quantiles, a test, or none that are proved."""

    picture: ClassVar[str] = ""  # its plot, in words
    is_ranked: ClassVar[bool] = False  # whether, of many entries, the largest are shown
    series_note: ClassVar[str] = ""  # for a reader of its entries through the rounds
    caveat: ClassVar[str] = ""  # where a group says that all its intervals hold at once

    items: Entries = field(default_factory=Entries.none)

    @abstractmethod
    def figures(self) -> dict[str, Any]:
        """Its own keys in the JSON."""

    @abstractmethod
    def conclusion(self) -> str:
        """In a sentence or two. It claims nothing that the reports contradict."""

    @abstractmethod
    def notes(self) -> list[str]: ...

    @abstractmethod
    def rows(self, view: Display) -> Records: ...

    @abstractmethod
    def tracked(self, places: Sequence[int]) -> list[Entry]:
        """The entries that a series follows. `places` has all that `leading` gave in any round."""

    def leading(self, count: int) -> list[int]:
        """If it has too many entries to follow them all: the places of the largest."""
        return []

    def is_good(self) -> bool:
        """Whether something of use is proved."""
        return False

    def table(self, view: Display) -> list[Block]:
        return []

    def drawing(self, view: Display) -> Plot | None:
        return None

    def emptied(self) -> Self:
        """With its keys and labels, and null for all that reports would tell."""
        return self

    def with_truth(self, truth: Any) -> Self:
        """For a game, which knows it."""
        return self

    def error_bound(self, norm: str) -> float:
        raise InputError("a test has no error bound. Read its statistic and threshold.")

    def quantile(self, q: float) -> tuple[float, float, float]:
        raise InputError("only a distribution has quantiles.")

    def about_whom(self) -> list[str]:
        """Only a campaign's devices report without a value, so a protocol's result needs none."""
        if counts_as := self.setting.missing_counts_as:
            return [
                f"A user with no value counts as {counts_as}: the result is about all who reported."
            ]
        return []

    @property
    def title(self) -> str:
        if self.setting.warning:
            return "Estimate with no guarantee"
        return "Certified estimate" if self.is_good() else "Inconclusive estimate"

    def leaves(self) -> Iterator[tuple[tuple[str, ...], "Leaf"]]:
        yield (), self

    def as_leaf(self) -> "Leaf":
        return self

    def lazy_dict(self) -> dict[str, Any]:
        return self.setting.to_dict() | self.figures() | {"items": self.items}

    def body(self, view: Display) -> list[Block]:
        """A page opens with the conclusion. A terminal ends with it, where the eye rests."""
        tone: Tone = "good" if self.is_good() else "open"
        said = [Paragraph(self.conclusion(), tone), *paragraphs(self.notes())]
        if not view.is_page:
            return [*self.table(view), Gap(), *said]
        plot = self.drawing(view)
        return [*said, *([Picture(plot, self.picture)] if plot else ()), *self.table(view)]

    def records(self, view: Display) -> Records:
        own = self.rows(view)
        return replace(own, notices=[*self.about_whom(), *own.notices])

    def plots(self, view: Display) -> list[Plot]:
        return [self.drawing(view) or Plot([], is_wide=False, footnote=self.conclusion())]

    def warning_in_plot(self) -> str:
        setting = self.setting
        reason = f"the reports contradict the {setting.corrupt:,} forgers allowed for"
        if setting.forged_at_least > setting.corrupt:
            reason = f"at least {setting.forged_at_least:,} reports are forged"
        return f"Do not rely on this result:\n{reason}" if setting.warning else ""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Questions(Run):
    """A result for each question of a survey. Each is shown as its own task shows it."""

    questions: Mapping[str, Run]

    @property
    def parts(self) -> Mapping[str, Run]:
        return self.questions

    @property
    def title(self) -> str:
        return "Survey with no guarantee" if self.setting.warning else "Survey"

    def within(self, **setting: Any) -> Self:
        questions = {name: part.within(**setting) for name, part in self.questions.items()}
        return replace(super().within(**setting), questions=questions)

    def leaves(self) -> Iterator[tuple[tuple[str, ...], Leaf]]:
        for name, part in self.questions.items():
            yield from (((name, *keys), leaf) for keys, leaf in part.leaves())

    def as_leaf(self) -> NoReturn:
        raise InputError("a survey has a result for each question. Read .questions[name].")

    def lazy_dict(self) -> dict[str, Any]:
        questions = {name: part.lazy_dict() for name, part in self.questions.items()}
        return self.setting.to_dict() | {"questions": questions}

    def _notes(self) -> list[str]:
        if self.setting.warning:
            return self.setting.counts()
        drawn = (
            "Each user answered one question, drawn by the public coins. Every result is about "
            "all users, and allows for the luck of that draw."
        )
        caveats = dict.fromkeys(leaf.caveat for _, leaf in self.leaves() if leaf.caveat)
        said = [self.setting.guarantee(), *caveats, *self.setting.counts()]
        return [drawn, *said] if len(self.questions) > 1 else said

    def body(self, view: Display) -> list[Block]:
        """What holds for the whole survey is said once."""
        sections: list[Block] = []
        for name, part in self.questions.items():
            own = part.setting
            common = paragraphs([own.guarantee(), *own.counts()])
            about = f"{own.reports:,} report{'s' * (own.reports != 1)}"
            sections.append(Heading(name, f"{own.task}, {about}" if own.task else about))
            sections += [block for block in part.body(view) if block not in common]
        notes = paragraphs(self._notes())
        return [*notes, *sections] if view.is_page else [*sections, Gap(), *notes]

    def records(self, view: Display) -> Records:
        own = {name: part.records(view) for name, part in self.questions.items()}
        notices = [f"Question {name!r}: {text}" for name in own for text in own[name].notices]
        parts = [({"question": name}, records) for name, records in own.items()]
        return replace(stacked(parts, question=str), notices=notices)

    def plots(self, view: Display) -> list[Plot]:
        return list(named({name: part.plots(view) for name, part in self.questions.items()}))
