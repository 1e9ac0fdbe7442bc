"""Failures that are told to a person in plain words, each with its exit status."""


class TrueupError(Exception):
    """The command failed. The message names the place and the cause."""

    exit_status = 1


class InputError(TrueupError):
    """Bad usage, or input that cannot be read."""

    exit_status = 2


class CloseBlockedError(TrueupError):
    """The month's findings block its close."""

    exit_status = 3
