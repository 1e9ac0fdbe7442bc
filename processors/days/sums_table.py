"""The sums table: each day's running sums and summary, tagged with the facts that they were worked out from."""

from datetime import date
from itertools import count, takewhile

import msgspec

from processors.days.day_results import DayResult, DayView
from processors.days.messages import chunks_of, namespace, token_of
from processors.days.table_store import TablePartition, Writes


class SumsPartition:
    def __init__(self, table: TablePartition, epoch: str) -> None:
        self.table = table
        self._namespace = namespace(epoch)

    def view(self, day: date) -> DayView | None:
        stored = self.table.get(self._key(day, "view"))
        try:
            return msgspec.json.decode(stored, type=DayView) if stored else None
        except msgspec.DecodeError:
            return None

    def result(self, view: DayView) -> DayResult | None:
        """None where the chunks are not this view's, as after a crash between them. The facts give them again."""
        summary, sums = self._joined(view.day, "summary"), self._joined(view.day, "sums")
        if (token_of(summary), token_of(sums)) != (view.summary_token, view.sums_token):
            return None
        return DayResult(view, summary, sums)

    def writes(self, result: DayResult) -> Writes:
        day = result.view.day
        writes = {
            # A lone point ends the value, as a longer one may have been there before.
            self._key(day, f"{part}/{index}"): chunk
            for part, packed in (("summary", result.summary), ("sums", result.sums), ("evidence", result.evidence))
            for index, chunk in enumerate([*(b"+" + chunk for chunk in chunks_of(packed)), b"."])
        }
        return writes | {self._key(day, "view"): msgspec.json.encode(result.view)}

    def _joined(self, day: date, part: str) -> bytes:
        stored = (self.table.get(self._key(day, f"{part}/{index}")) or b"." for index in count())
        return b"".join(chunk[1:] for chunk in takewhile(lambda chunk: chunk != b".", stored))

    def _key(self, day: date, part: str) -> bytes:
        return self._namespace + f"{day}/{part}".encode()
