"""The registry entries that a downloaded meter account supplies. A user's entry for the same id replaces one."""

from collections.abc import Iterator

from models import limits
from models.events import Event, event_from
from models.market_calendar import ONE_DAY
from trueup.readers.cells.dates import read_written
from trueup.readers.files.reading import Reading
from trueup.readers.formats.power_meter.accounts import Account

_KINDS = {"GEN": "generator", "TIE": "internal_tie"}
_OWNERS = ("allocatedownerships/allocatedownership/assignedto", "allocatedaccount/allocatedto")
_REPORTED_TO = ("reportedownerships/reportedownership/assignedto", "reportedaccount/reportedto")


def entries_of(account: Account, reading: Reading) -> Iterator[Event]:
    meter, kind = account.detail("meteraccountid"), _KINDS.get(account.detail("metertype").upper())
    if not kind:
        return
    owners = _companies(account, *_OWNERS) if kind == "generator" else []
    party = next(iter(owners or _companies(account, "submitter")), None)
    others = [name for name in _companies(account, "counterparty", "submitter", *_REPORTED_TO) if name != party]
    # A company whose generator stands in its own territory is on both sides.
    counterparty = next(iter(others), account.detail("counterparty") or None)
    pnode = account.detail("pnode/id") if kind == "generator" else ""
    kv500 = account.detail("ehv").upper() == "YES"
    if len(owners) > 1:
        reading.tally("jointly owned meter accounts not registered: give each an entry of your own", account.line)
        return
    if not party or not (counterparty or kv500) or (kind == "generator" and not pnode):
        reading.tally("meter accounts not registered, as they do not name their parties and pnode", account.line)
        return
    term = _term(account)
    sides = {"party": party, "counterparty": counterparty, "pnode": pnode or None}
    yield event_from(
        {
            "type": "meter",
            "id": meter,
            "kind": kind,
            "kv500": kv500,
            **sides,
            **term,
            "fallback": True,
            # A download that knows of the account's end is the later one.
            "revision": 2 * reading.download_revision() + ("until" in term),
        }
    )
    merely_named = {"revision": 0, "fallback": True}
    for company in filter(None, (party, counterparty)):
        yield event_from({"type": "participant", "id": company, **merely_named})
    if pnode:
        yield event_from({"type": "pnode", "id": pnode, "kind": "generator", **merely_named})
    if kind == "generator":
        reading.tally("GEN accounts registered, with the owner as party and the other company as EDC", account.line)
    else:
        reading.tally("TIE accounts registered as internal ties, positive into the submitter", account.line)


def _companies(account: Account, *paths: str) -> list[str]:
    return list(dict.fromkeys(name for path in paths for name in account.details.get(path, ())))


def _term(account: Account) -> dict[str, object]:
    """The days as they are written. An account that ends at midnight does not have the day that begins then."""
    term: dict[str, object] = {}
    if effective := account.detail("effectivedate"):
        first = read_written(effective, "").day
        if first >= limits.FIRST_DAY:
            term["from"] = first
    if terminated := account.detail("terminatedate"):
        end = read_written(terminated, "")
        if limits.FIRST_DAY < end.day <= limits.LAST_DAY:
            term["until"] = end.day if end.time else end.day - ONE_DAY
    return term
