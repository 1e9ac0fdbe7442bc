"""What to tell someone whose table lacks a column. The advice never picks a clock, a unit or a feed for them."""

import re
import shlex
from collections.abc import Iterable

from models.errors import InputError
from trueup.readers.tables.headers import Header, likeness

_REAL_TIME_LMP = ("the real-time total LMP in $/MWh", r"(?<![a-z])(rt|real.?time)(?![a-z])")
# For each column whose name carries a unit or a feed: what it holds, and what in another name would say the same.
_MEANINGS = {
    "total_lmp_rt": _REAL_TIME_LMP,
    "total": _REAL_TIME_LMP,
    "lmp": _REAL_TIME_LMP,
    "mwh": ("the energy in MWh", r"(?<![a-z/])mwh"),
    "kwh": ("metered less scheduled energy in kWh", r"metered.*scheduled.*kwh"),
    "mw": ("metered load in MW", r"metered.*mw"),
    "rate": ("the rate in $/MWh", r"rate.*mwh"),
    "factor": ("the de-ration factor, such as 0.02", r"de.?ration"),
    "amount": ("the cost in dollars", r"usd|dollars"),
}
_ABOUT_TIME = re.compile(r"time|date|hour|start|stamp|period|interval|begin|end(?![a-z])|^hr?$|utc|ept", re.I)
# Each choice, by its part of a column's name: in words, and what in the user's name for the column would show it.
_CLOCKS = {"ept": ("Eastern time", r"(?<![a-z])ept|eastern"), "utc": ("UTC", r"utc|gmt")}
_EDGES = {"beginning": ("beginning", r"begin|start"), "ending": ("end", r"(?<![a-z])end")}


def _flag(old: str, new: str) -> str:
    return f"--column {shlex.quote(f'{old[:60]}={new}')}"


def _listed(columns: list[str]) -> str:
    return f" (columns not in use: {', '.join(text[:40] for text in columns[:12])})" if columns else ""


def missing_column(header: Header, what: str, name: str, used: Iterable[str]) -> InputError:
    others = header.others(used)
    start = f"looks like {what}, but has no column {name}{_listed(others)}"
    if name in _MEANINGS:
        meaning, evidence = _MEANINGS[name]
        saying_so = [text for text in others if re.search(evidence, text, re.I)]
        old = saying_so[0] if len(saying_so) == 1 else "OLD"
        return header.error(f"{start}. If a column is {meaning}, give {_flag(old, name)}")
    nearest = max(others, key=lambda text: likeness(text, name), default="")
    old = nearest if len(others) == 1 or likeness(nearest, name) > 0.5 else "OLD"
    return header.error(f"{start}. If it has another name, give {_flag(old, name)}")


def missing_one_of(header: Header, choices: dict[str, str], used: Iterable[str]) -> InputError:
    """`choices` has, for each format that the table may be, the column that it lacks."""
    wanted = ", or ".join(f"{name} for {what}" for what, name in choices.items())
    return header.error(f"needs one more column{_listed(header.others(used))}: {wanted}. --column OLD=NEW renames one")


def missing_time(header: Header, what: str, used: Iterable[str]) -> InputError:
    """Offers every reading of the likeliest column that its name leaves open."""
    others = header.others({*used} - {"time"})
    old = next((text for text in others if _ABOUT_TIME.search(text)), "")
    if "day" in header and old:
        offers = [
            f"{_flag(old, f'hour_{edge}')} if it is the hour's {words} in Eastern time"
            for edge, words in _left_open(_EDGES, old)
        ]
    else:
        old = old or (header.as_written("day") if "day" in header else "OLD")
        offers = [
            f"{_flag(old, f'datetime_{edge}_{clock}')} if it is the hour's {edge_words} in {clock_words}"
            for edge, edge_words in _left_open(_EDGES, old)
            for clock, clock_words in _left_open(_CLOCKS, old)
        ]
    return header.error(
        f"looks like {what}, but no column names the hour{_listed(others)}. Give {'; or '.join(offers)}"
    )


def _left_open(choices: dict[str, tuple[str, str]], name: str) -> list[tuple[str, str]]:
    shown = [choice for choice, (_, evidence) in choices.items() if re.search(evidence, name, re.I)]
    return [(choice, choices[choice][0]) for choice in shown or choices]
