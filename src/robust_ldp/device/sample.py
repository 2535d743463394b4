"""A campaign's promise that each device reports in only some of its rounds."""

import re
import secrets
from dataclasses import dataclass, fields

from ..core.checks import InputError, whole

MAX_ROUNDS = 10_000


@dataclass(frozen=True)
class Sample:
    """This is `round` of `rounds`, of which each device draws `each_device` in private.

    `series` is the same in all of them, so that a device finds its draw again.
    """

    series: str
    round: int
    rounds: int
    each_device: int

    @classmethod
    def first(cls, rounds: int | None, each_device: int | None) -> "Sample":
        if rounds is None or each_device is None:
            raise InputError(
                "--rounds and --each-device go together. A campaign in which every device reports "
                "in every round needs neither."
            )
        given = {"round": 1, "rounds": rounds, "each_device": each_device}
        return cls.parse({"series": secrets.token_hex(16), **given})

    @classmethod
    def parse(cls, given: object) -> "Sample":
        names = [key.name for key in fields(cls)]
        if not isinstance(given, dict) or given.keys() != set(names):
            raise InputError(f"sample must have the keys {', '.join(names)}, and no other.")
        series = given["series"]
        if not isinstance(series, str) or not re.fullmatch("[0-9a-f]{32}", series):
            raise InputError("sample's series must be 32 lowercase hexadecimal digits.")
        rounds = whole("rounds", given["rounds"], 1, MAX_ROUNDS)
        return cls(
            series,
            whole("round", given["round"], 1, rounds),
            rounds,
            whole("each_device", given["each_device"], 1, rounds),
        )

    @property
    def draw_name(self) -> str:
        """What a ledger keeps the draw under. Other numbers need another draw."""
        return f"{self.series}/{self.each_device}/{self.rounds}"

    def draw(self) -> list[int]:
        """A uniformly random set of rounds, from secure coins."""
        return sorted(secrets.SystemRandom().sample(range(1, self.rounds + 1), self.each_device))
