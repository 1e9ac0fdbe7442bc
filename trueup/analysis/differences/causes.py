"""The revised facts behind a changed line: its two explanations, followed down for as long as they differ."""

from collections.abc import Hashable, Iterable, Iterator
from decimal import Decimal

from settlement.statement import LineKey
from trueup.analysis.differences.pairs import paired
from trueup.analysis.differences.revised_facts import Revised, RevisedFacts, distinct
from trueup.analysis.explain.lines import line_parts
from trueup.analysis.explain.steps import Step
from trueup.runs.settled_run import SettledRun

_PRICES = ("price", "average")


class Causes:
    """What many lines lead to is followed once, and gives each of them the same object."""

    def __init__(self, old: SettledRun, new: SettledRun, facts: RevisedFacts) -> None:
        self._old, self._new, self._facts = old, new, facts
        self._followed: dict[tuple[Hashable, Hashable], list[Revised]] = {}
        self._days_read_alike = _days_read_alike(old, new)

    def of_line(self, key: LineKey) -> list[Revised]:
        """The parts may overlap."""
        return distinct(self._between(line_parts(self._old, key), line_parts(self._new, key)))

    def _between(self, old: Iterable[Step], new: Iterable[Step], *, both_needed: bool = False) -> Iterator[Revised]:
        for before, after in paired(old, new, key=lambda step: step.key):
            if before and after:
                if _moving_figure(before) != _moving_figure(after):
                    yield from self._behind(before, after)
            elif not both_needed:
                yield from self._behind(before, after)

    def _behind(self, old: Step | None, new: Step | None) -> list[Revised]:
        names = (old and old.name, new and new.name)
        if any(step and step.name is None for step in (old, new)):
            return list(self._follow(old, new))
        if names not in self._followed:
            self._followed[names] = distinct(self._follow(old, new))
        return self._followed[names]

    def _follow(self, old: Step | None, new: Step | None) -> Iterator[Revised]:
        steps = [step for step in (old, new) if step]
        # A price that only one run needs has not moved. What it is the price of has come or gone.
        if len(steps) == 1 and steps[0].kind in _PRICES:
            return
        for step in steps:
            yield from self._facts.among(step.rests_on)
        if any(step.hourly for step in steps):
            is_one_enough = self._days_read_alike and steps[0].kind == "day"
            for step in steps[:1] if is_one_enough else steps:
                for rule in step.hourly() if step.hourly else ():
                    yield from self._facts.behind(rule)
            return
        # Where a step has other operands in the two runs, its own facts chose them.
        by_inputs = list(self._between(_inputs(old), _inputs(new), both_needed=len(steps) == 2))
        yield from by_inputs or self._behind_left_over_cent(old, new)
        yield from self._between(_pieces(old), _pieces(new))

    def _behind_left_over_cent(self, old: Step | None, new: Step | None) -> Iterator[Revised]:
        """A share can gain or lose a cent when others' weights move, though their total stays the same."""
        if old and new and old.kind == "share":
            for before, after in paired(_inputs(old), _inputs(new), key=lambda step: step.key):
                if before and after and before.kind == "sum":
                    yield from self._behind(before, after)


def _days_read_alike(old: SettledRun, new: SettledRun) -> bool:
    """Whether a day's hourly rules name the same facts in both runs.

    The registry alone chooses them, except in a member's view, where a price depends on what was published.
    """
    before, after = old.settlement.registry, new.settlement.registry
    return not old.members and all(before.on(day).digest == after.on(day).digest for day in old.month.days)


def _moving_figure(step: Step) -> Decimal | None:
    return step.value if step.hourly_total is None else step.hourly_total


def _inputs(step: Step | None) -> Iterable[Step]:
    return step.inputs() if step and step.inputs else ()


def _pieces(step: Step | None) -> Iterable[Step]:
    return step.pieces() if step and step.pieces else ()
