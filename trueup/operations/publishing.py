"""Files to the input topics. All of them are checked before any record is sent."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from models.errors import InputError, TrueupError
from processors.kafka.clients import AckedProducer
from processors.kafka.topics import ensure_input_topics
from processors.settings import Settings
from trueup.readers.files.reading import Occasion
from trueup.readers.files.sources import File, files_at
from trueup.readers.options import ReadOptions
from trueup.readers.recognition import Inputs, OnProgress
from trueup.readers.records import records_of, value_count

_DEFAULTS = ReadOptions()
# A broker that has gone is noticed after this many records, and not only at the end.
_RECORDS_BETWEEN_CHECKS = 90_000


@dataclass(frozen=True)
class PublishedFile:
    name: str
    kind: str
    # Hourly values, and registry and monthly events.
    values: int
    events: int
    # Its values have no version of their own, so they replace those of earlier publications.
    unversioned: bool


@dataclass(frozen=True)
class Publication:
    files: list[PublishedFile]
    # The number of events sent to each topic, by its full name.
    topics: dict[str, int]

    @property
    def events(self) -> int:
        return sum(file.events for file in self.files)

    @property
    def values(self) -> int:
        return sum(file.values for file in self.files)


def publish(
    settings: Settings,
    paths: Iterable[Path | str],
    options: ReadOptions = _DEFAULTS,
    on_progress: OnProgress | None = None,
) -> Publication:
    """Returns once the broker has acknowledged every record. Facts are upserts, so running it again is safe."""
    report = on_progress or (lambda done, total: None)
    occasion = Occasion(options, publishing=True)
    with files_at(paths, options.on_notice) as files:
        states = _states(files)
        checked = Inputs(files, occasion, lambda done, total: report(done, 2 * total))
        values = [sum(value_count(block) for piece in pieces for block in piece.blocks) for _, pieces in checked]
        for file, before, after in zip(files, states, _states(files), strict=True):
            if before != after:
                raise InputError(f"{file.name}: changed while it was being checked; nothing was sent")

        # The first pass has said all that there is to say.
        quiet = replace(occasion, options=replace(options, on_notice=lambda text: None))
        return _send(settings, Inputs(files, quiet, lambda done, total: report(total + done, 2 * total)), values)


def _states(files: list[File]) -> list[tuple[int, int]]:
    return [(state.st_size, state.st_mtime_ns) for state in (file.path.stat() for file in files)]


def _send(settings: Settings, inputs: Inputs, values: list[int]) -> Publication:
    topics = ensure_input_topics(settings)
    producer = AckedProducer(settings)
    sent: Counter[str] = Counter()
    files = []
    try:
        for (reading, pieces), count in zip(inputs, values, strict=False):
            before = sent.total()
            for number, (topic, key, value) in enumerate(records_of(pieces), 1):
                producer.send(topics.input(topic), value, key)
                sent[topic] += 1
                if number % _RECORDS_BETWEEN_CHECKS == 0:
                    producer.flush()
            if reading.kind:
                files.append(
                    PublishedFile(reading.name, reading.kind, count, sent.total() - before, reading.unversioned)
                )
        producer.flush()
    except TrueupError as error:
        raise type(error)(f"{error}. Some records may have been sent: run the same command again") from None
    return Publication(files, {topics.input(topic): count for topic, count in sorted(sent.items())})
