"""A worker's long-running thread. A failure is never swallowed: the worker finds it in `failure`, and restarts."""

import logging
import threading


class StoppingError(Exception):
    """Unwinds a service that has been asked to stop."""


class Service:
    def __init__(self, name: str) -> None:
        self.log = logging.getLogger(f"trueup.{name}")
        self.failure: BaseException | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._guarded, name=name, daemon=True)

    def run(self) -> None:
        raise NotImplementedError

    def start(self) -> None:
        self._thread.start()

    def ask_to_stop(self) -> None:
        self._stopping.set()

    def join(self, seconds: float) -> None:
        if self._thread.is_alive():
            self._thread.join(max(seconds, 0))

    def check(self) -> None:
        if self._stopping.is_set():
            raise StoppingError

    def pause(self, seconds: float) -> None:
        self._stopping.wait(seconds)
        self.check()

    def _guarded(self) -> None:
        try:
            self.run()
        except StoppingError:
            pass
        except BaseException as error:
            self.failure = error
