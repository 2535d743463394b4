"""A distribution, given as its JSON, as a table of its quantiles."""

from decimal import ROUND_CEILING, ROUND_FLOOR

from ..core.text import exact
from ..protocols.shared.summary import Limits
from . import estimate_wording as wording
from .estimate_wording import Result
from .rounding import decimals, rounded
from .sheet import Sheet

_BEYOND = {"below": "may be lower", "above": "may be higher", "either": "may be beyond"}


def quantile_name(q: float) -> str:
    return "median" if q == 0.5 else f"{100 * q:.10g}%"


def quantile_sheet(result: Result, limits: Limits) -> Sheet:
    quantiles = result["quantiles"]
    places = [decimals(found) for found in quantiles]
    if max(places) - min(places) <= 1:  # with logarithmic bins, each needs its own
        places = [min(places)] * len(places)
    pairs = list(zip(quantiles, places, strict=True))
    columns = {
        "quantile": [quantile_name(found["q"]) for found in quantiles],
        "value": [rounded(found["value"], digits) for found, digits in pairs],
    }
    captions = wording.about_whom(result)
    if not result["warning"] and quantiles[0]["lower"] is not None:
        for end, way in (("lower", ROUND_FLOOR), ("upper", ROUND_CEILING)):
            columns[end] = [rounded(found[end], digits, way) for found, digits in pairs]
        if any(found["beyond_range"] for found in quantiles):
            columns[""] = [_BEYOND.get(found["beyond_range"], "") for found in quantiles]
            low, high = map(exact, result["range"])
            captions.append(
                f"An interval that reaches an end of the range, {low} to {high}, leaves open that "
                "the quantile lies beyond it."
            )
    return Sheet(
        warning=result["warning"],
        header=list(columns),
        rows=[list(row) for row in zip(*columns.values(), strict=True)],
        captions=captions,
        conclusion=wording.conclusion(result, limits),
        good=wording.is_good(result, limits),
        notes=wording.notes(result, limits),
    )
