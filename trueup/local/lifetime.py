"""What is started on entering a `with` block, and stopped on leaving it."""

from abc import ABC, abstractmethod
from typing import Self


class Lifetime(ABC):
    @abstractmethod
    def start(self) -> Self:
        """If this fails, nothing is left running."""

    @abstractmethod
    def stop(self) -> None:
        """Does nothing if nothing is running."""

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.stop()
