"""Why a request gets no answer. Each is an HTTP status, with what the page needs to say so."""

from collections.abc import Iterable

from models.errors import InputError, TrueupError
from trueup.runs.nearest import nearest


class UnknownError(InputError):
    """Something that was asked for is not there."""

    def __init__(self, what: str, message: str, others: Iterable[object]) -> None:
        self.what, self.nearest = what, [str(other) for other in others]
        super().__init__(f"{message} The nearest: {', '.join(self.nearest)}." if self.nearest else message)


class OutageError(TrueupError):
    """The server that has the answer is down."""

    def __init__(self, server: str, message: str) -> None:
        super().__init__(message)
        self.server = server


def unknown(what: str, wanted: str, within: object, known: Iterable[str]) -> UnknownError:
    return UnknownError(what, f"There is no {what} {wanted[:200]} in {within}.", nearest(wanted, known))
