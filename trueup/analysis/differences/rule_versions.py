"""Telling what another rules version did from what revised facts did."""

from settlement.close import settle_facts
from trueup.runs.settled_run import SettledRun


def same_version_pair(old: SettledRun, new: SettledRun) -> tuple[SettledRun, SettledRun] | None:
    """Two runs of one rules version, with the old facts and with the new. The rest of a change is the rules' doing.

    The facts move first, under the old version. Only where that blocks them do they move under the new one. None where
    each version blocks the other's facts.
    """
    old_version, new_version = old.settlement.rules.version, new.settlement.rules.version
    if old_version == new_version:
        return old, new
    if between := _settled_under(new, old_version):
        return old, between
    if between := _settled_under(old, new_version):
        return between, new
    return None


def _settled_under(run: SettledRun, version: int) -> SettledRun | None:
    # A version may find gaps where another does not, as version 1 does in hours that have only five-minute data.
    settings = run.settlement.settings.model_copy(update={"allow_gaps": True})
    settlement = settle_facts(run.facts, run.month, settings, version)
    return None if settlement.blocked else SettledRun(settlement, run.facts, from_topics=run.from_topics)
