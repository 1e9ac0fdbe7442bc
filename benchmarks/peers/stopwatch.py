"""A Python peer's side of the measurement: it times itself, and leaves `result.json` in its working folder."""

import json
import time
from pathlib import Path


class Stopwatch:
    """Starts when it is made, which a Kafka peer does on its first record."""

    def __init__(self) -> None:
        self._wall, self._cpu = time.perf_counter(), time.process_time()

    def report(self, records: int, **more: object) -> None:
        times = {"seconds": time.perf_counter() - self._wall, "cpu_seconds": time.process_time() - self._cpu}
        Path("result.json").write_text(json.dumps({"records": records, **times, **more}))
