"""A device's errors. Each has a `code`, which docs/devices.md lists and which never changes."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from ..core.checks import InputError


class Refusal(InputError):
    """With "over_period_budget", `renews_at` is when the device can pay for the report."""

    def __init__(
        self, message: str, code: str = InputError.code, renews_at: datetime | None = None
    ) -> None:
        super().__init__(message)
        self.code, self.renews_at = code, renews_at


class Rejection(Refusal):
    """The collector's own verdict on a ticket or a report. A proxy's refusal is not one."""


class OutOfReach(ConnectionError):
    """Its code is "unconfirmed" if the ledger has the message, which may then have been stored."""

    code = "unreachable"


@contextmanager
def refusing(code: str) -> Iterator[None]:
    """Gives this code to the errors of code that is not the device's alone."""
    try:
        yield
    except Refusal:
        raise
    except InputError as error:
        raise Refusal(str(error), code) from None
