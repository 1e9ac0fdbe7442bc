"""The benchmarks, one function for each. They run in this order, and remove the topics that only they use."""

from benchmarks.sections.files import analyst, files, one_value_files
from benchmarks.sections.first_release import first_release
from benchmarks.sections.five_minute import five_minute
from benchmarks.sections.history import history
from benchmarks.sections.ingest import hard_input, lists_and_tenth, race, two_workers
from benchmarks.sections.running import closes, rerun, watch

SECTIONS = {
    section.__name__: section
    for section in (
        race,
        two_workers,
        closes,
        rerun,
        watch,
        lists_and_tenth,
        hard_input,
        files,
        one_value_files,
        analyst,
        first_release,
        five_minute,
        history,
    )
}
