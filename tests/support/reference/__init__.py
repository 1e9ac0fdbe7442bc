"""The tariff worked slowly in exact fractions, under each rules version. It shares no code with the product."""

from tests.support.reference.facts import LATEST, VERSIONS
from tests.support.reference.month import Expected, work_out

__all__ = ["LATEST", "VERSIONS", "Expected", "work_out"]
