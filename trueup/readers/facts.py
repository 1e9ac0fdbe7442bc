"""Files as the facts of a calculation."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path

import pyarrow as pa

from models.blocks import REGISTRY_DAY, Block
from models.fact_store import MemoryFacts
from trueup.readers.files.reading import Occasion
from trueup.readers.files.sources import files_at
from trueup.readers.options import ReadOptions
from trueup.readers.recognition import Inputs, OnProgress
from trueup.readers.restatements import refuse_restatements

_DEFAULTS = ReadOptions()


def read_facts(
    paths: Iterable[Path | str],
    options: ReadOptions = _DEFAULTS,
    days: Iterable[date] | None = None,
    on_progress: OnProgress | None = None,
) -> MemoryFacts:
    """Every file is checked whole. With `days`, only the registry and those days are kept.

    `on_progress` gets the bytes read and their total. An InputError names the file, the line and the cause.
    """
    wanted_days = None if days is None else {REGISTRY_DAY, *days}
    with files_at(paths, options.on_notice) as files:
        inputs = Inputs(files, Occasion(options), on_progress)
        facts = MemoryFacts(lambda source: inputs.readings[source].name)
        for _, pieces in inputs:
            for piece in pieces:
                wanted = [block for block in piece.blocks if wanted_days is None or block.day in wanted_days]
                # A slice would keep the days that are not wanted in memory.
                facts.add(wanted if len(piece.blocks) == 1 else map(_detached, wanted))
    if not options.prefer_later:
        refuse_restatements(facts, inputs.readings)
    return facts


def _detached(block: Block) -> Block:
    return Block(block.feed, block.day, pa.concat_batches([block.rows]))
