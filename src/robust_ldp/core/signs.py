"""Signs such as ε, spelt out for a stream whose encoding lacks them."""

import codecs

# The name of an error handler, for `str.encode` and for streams.
SPELL_OUT = "robust_ldp.spell_out"

_SPELLINGS = {
    "ε": "epsilon",
    "δ": "delta",
    "μ": "mu",
    "ℓ": "l",
    "∞": "inf",
    "√": "sqrt",
    "−": "-",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "²": "^2",
    "≈": "~",
    "≤": "<=",
    "≥": ">=",
    "‖": "||",
    "§": "section ",
    "…": "...",
    "–": "-",
    "—": "-",
    "─": "-",
}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(sign, "?") for sign in lacking), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def spelt_for(encoding: str, text: str) -> str:
    """The text as a stream in this encoding will show it, so that its width can be measured."""
    return text.encode(encoding, SPELL_OUT).decode(encoding)
