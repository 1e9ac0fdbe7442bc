"""How the receipts that a day partition has accepted tile one input partition."""

import sys
from collections.abc import Iterable

import msgspec

from processors.close.cuts import Span, joined_spans
from processors.intake.receipts import Fingerprint

_REWIND_POINTS = 3


class Tiling(msgspec.Struct, array_like=True):
    # The offsets whose rows the table holds, in order. An empty span at the end is an offset that must be reached.
    spans: list[Span] = []
    # Retention had removed the records before this offset by the time that they were to be read.
    removed_before: int = 0
    # Those that have been found in the log since they were read, in order, and the last of each session since.
    confirmed: list[Fingerprint] = []
    unconfirmed: list[Fingerprint] = []
    # For each month that a rewind took rows from: how far the partition had been read by then.
    rewound_from: dict[str, int] = {}

    def add(self, first: int, end: int) -> None:
        spans = joined_spans([*self.spans, (first, end)])
        self.spans = [span for span in spans[:-1] if span[0] < span[1]] + spans[-1:]

    @property
    def end(self) -> int:
        return self.spans[-1][1] if self.spans else 0

    def holds(self, first: int, end: int) -> bool:
        return first >= end or any(start <= first and end <= stop for start, stop in self.spans)

    def first_gap(self) -> Span | None:
        reached = 0
        for first, end in self.spans:
            if first > reached:
                return reached, first
            reached = end
        return None

    def forget(self, offset: int, log_end: int = sys.maxsize) -> None:
        """All from `offset` on becomes a gap, as far as the log still reaches."""
        wanted = min(self.end, log_end)
        self.spans = [(first, min(end, offset)) for first, end in self.spans if first < offset]
        self.add(wanted, wanted)

    def expect(self, fingerprint: Fingerprint) -> None:
        self.unconfirmed = _last_of_each_session([*self.unconfirmed, fingerprint])

    @property
    def has_changed_session(self) -> bool:
        """A reader or a leader has changed, which is when a log may have lost its end."""
        return len({fingerprint.session for fingerprint in [*self.confirmed[-1:], *self.unconfirmed]}) > 1

    def to_confirm(self) -> list[Fingerprint]:
        """If the log has all of these, it has all that was read from it."""
        return _last_of_each_session([*self.rewind_points()[:1], *self.confirmed[-1:], *self.unconfirmed])

    def confirm(self) -> None:
        fingerprints = sorted({*self.confirmed, *self.unconfirmed}, key=lambda fingerprint: fingerprint.end)
        of_records = [fingerprint for fingerprint in fingerprints[:-1] if fingerprint.checksum is not None]
        self.confirmed, self.unconfirmed = of_records[-_REWIND_POINTS:] + fingerprints[-1:], []

    def rewind_points(self) -> list[Fingerprint]:
        """The latest first. The table and the log were once the same up to each of these records."""
        return [fingerprint for fingerprint in reversed(self.confirmed) if fingerprint.checksum is not None]

    def rewound(self, offset: int) -> None:
        """The table no longer has any row from `offset` on."""
        self.confirmed = [fingerprint for fingerprint in self.confirmed if fingerprint.end <= offset]
        self.unconfirmed = []


def _last_of_each_session(fingerprints: Iterable[Fingerprint]) -> list[Fingerprint]:
    in_order = sorted(fingerprints, key=lambda fingerprint: fingerprint.end)
    return list({fingerprint.session: fingerprint for fingerprint in in_order}.values())
