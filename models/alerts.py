"""Suspect meters, as `trueup suspects --json` lists them and the topic `alerts` carries them."""

from datetime import date
from typing import Literal

from pydantic import Field

from models.fields import MonthField, Record

ALERT_VERSION = 1
FaultKind = Literal["sign", "scale", "shift", "dead", "stuck", "offset", "drift", "other"]
EvidenceKind = Literal["check_reading", "bus_energy", "edc_balance"]


class SuspectMonth(Record):
    month: MonthField
    mwh: str = Field(description="The estimated correction: true less billed, in the (first) meter's direction.")
    amount: str | None = Field(description="MWh × the meter's correction price. Null where no price is known.")
    file_by: date = Field(description="The last day to file a correction.")
    claim_by: date = Field(description="After that, the last day to discover the error and claim.")
    last_day: date = Field(description="`file_by` until that has passed, and then `claim_by`.")


class SuspectRecord(Record):
    meter: str | None = Field(default=None, description="Absent where it is not known which.")
    candidates: list[str] | None = Field(default=None, description="In place of `meter`: the fault is in one of these.")
    kind: FaultKind
    factor: str | None = Field(default=None, description="For `scale`: read / true.")
    shift_hours: int | None = Field(default=None, description="For `shift`: positive if stamped late.")
    since: str = Field(description="RFC 3339: the start of the first faulty hour.")
    until: str | None = Field(description="RFC 3339: the end of the last faulty hour. Null while the fault lasts.")
    evidence: EvidenceKind
    seen: str = Field(description="What was seen, in plain words.")
    months: list[SuspectMonth]

    @property
    def meters(self) -> list[str]:
        return self.candidates or [str(self.meter)]

    def as_json(self) -> dict[str, object]:
        """The fields that do not apply are left out."""
        optional = ("meter", "candidates", "factor", "shift_hours")
        return self.model_dump(mode="json", exclude={name for name in optional if getattr(self, name) is None})


class _Alert(SuspectRecord):
    version: int = ALERT_VERSION
    key: str = Field(description="Also the record's key. It stays the same from the alert to its clearing.")


class SuspectMeter(_Alert):
    """A meter lastingly departs from its evidence. It is sent again when what is known changes."""

    type: Literal["suspect_meter"] = "suspect_meter"


class SuspectMeterCleared(_Alert):
    """The alert with this key no longer stands."""

    type: Literal["suspect_meter_cleared"] = "suspect_meter_cleared"
    reason: Literal["ended", "revised"] = Field(
        description="`ended`: the meter agrees again, and `months` are still to be corrected. "
        "`revised`: the data no longer shows this suspect, and the other fields are as last sent."
    )
