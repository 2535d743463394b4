"""PostgreSQL addresses. They may hold a password, which must never be shown."""

import re

from ..core.checks import InputError

_SCHEME = re.compile(r"postgres(ql)?://", re.IGNORECASE)


def is_postgres(source: object) -> bool:
    return isinstance(source, str) and bool(_SCHEME.match(source))


def shown(address: str) -> str:
    """Its host and database, without the user, the password and the options."""
    rest = _SCHEME.sub("", address, count=1)
    login, _, place = rest.rpartition("@")
    if re.search("[@/?]", login):  # libpq would take part of the password for the host
        raise InputError(
            "the PostgreSQL address has an @ in an odd place. In a user, a password or an option, "
            "write @ as %40, / as %2F and ? as %3F."
        )
    return "postgresql://" + place.partition("?")[0]


def without_passwords(text: str) -> str:
    """For an error that took a mistyped address for a path, and so repeats it."""
    text = re.sub(r"(\w:/+)[^\s/@]*:\S*@", r"\1…@", text)
    return re.sub(r"(?i)(password=)[^\s&]+", r"\1…", text)
