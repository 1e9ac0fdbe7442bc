"""Trueup: settlement for the PJM electricity market.

The names in `__all__` are the public Python interface. Every other module is internal, here and in the packages
`processors`, `settlement` and `models`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from models.errors import InputError, TrueupError
    from trueup.api import Finding, Line, Price, SettledMonth, settle

__all__ = ["Finding", "InputError", "Line", "Price", "SettledMonth", "TrueupError", "settle"]


def __getattr__(name: str) -> Any:
    # On demand, so that the command line starts without the numeric libraries.
    if name not in __all__:
        raise AttributeError(f"module 'trueup' has no attribute {name!r}")
    return getattr(importlib.import_module("models.errors" if name.endswith("Error") else "trueup.api"), name)
