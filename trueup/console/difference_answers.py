"""The API's answers about two runs of a month: the lines that changed, and the revised facts behind each."""

from collections.abc import Callable

from trueup.analysis.differences import Differences
from trueup.console.background_cache import BackgroundCache, OnProgress
from trueup.console.catalogue import Catalogue
from trueup.console.question import Answer, Question
from trueup.console.refusals import unknown
from trueup.console.source import RunEntry

_MOST_LINES_COMPARED = 1000


def differences(catalogue: Catalogue, question: Question) -> Answer:
    return _cached_page(catalogue, question, _changes)


def revised_facts(catalogue: Catalogue, question: Question) -> Answer:
    return _cached_page(catalogue, question, _revised_facts)


def _cached_page(catalogue: Catalogue, question: Question, page: Callable[[Differences, Question], Answer]) -> Answer:
    """Where hours all over the month were revised, a page has to read all their days."""
    old, new = (catalogue.entry(question["month"], question[side]) for side in ("old", "new"))
    compared = _compared(catalogue, old, new)
    pages: BackgroundCache[Answer] = catalogue.cache("pages of differences", lambda: BackgroundCache(16))
    key = (page, old.identity, new.identity, frozenset(question.parameters.items()))
    return pages.get(key, "Tracing the changes through the month's days", lambda on_progress: page(compared, question))


def _compared(catalogue: Catalogue, old: RunEntry, new: RunEntry) -> Differences:
    def compare(on_progress: OnProgress) -> Differences:
        compared = Differences(catalogue.run(old), catalogue.run(new))
        on_progress(0, 0)
        # The first page's facts have the days compared, which is done once and can take seconds.
        compared.page(facts=1)
        return compared

    cache: BackgroundCache[Differences] = catalogue.cache("differences", lambda: BackgroundCache(1))
    return cache.get((old.identity, new.identity), "Loading and comparing the two runs", compare)


def _changes(compared: Differences, question: Question) -> Answer:
    line_items = {**compared.old.line_items, **compared.new.line_items}
    participant, item = question.text("participant"), question.choice("line_item", line_items)
    known = compared.old.by_participant.keys() | compared.new.by_participant.keys()
    if participant and participant not in known:
        raise unknown("participant", participant, "either run", known)

    def titled(row: Answer) -> Answer:
        return row | {"title": line_items[row["line_item"]].title}

    page = compared.page(question.offset, question.limit, participant=participant or None, line_item=item or None)
    summary = compared.summary().model_dump()
    return {
        "summary": summary | {"by_line_item": [titled(row) for row in summary["by_line_item"]]},
        **question.paged(page.total, [titled(change.model_dump(exclude={"revised"})) for change in page.changes]),
    }


def _revised_facts(compared: Differences, question: Question) -> Answer:
    key = (question["participant"], question["line_item"], question.text("ref"))
    if key not in compared.deltas:
        alike = [changed for changed in compared.deltas if changed[0] == key[0]] or list(compared.deltas)
        raise unknown("changed line", " ".join(key), "the two runs", map(" ".join, alike[:_MOST_LINES_COMPARED]))
    page = compared.facts(key, question.offset, question.limit)
    return question.paged(page.total, [fact.model_dump() for fact in page.facts])
