"""Whether this process runs compiled code. Loading Numba takes as long as all of a small month does."""

import sys


def is_loaded() -> bool:
    return "models.compiling" in sys.modules
