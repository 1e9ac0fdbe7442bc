"""The tariff worked slowly in exact fractions. It shares no code with the product."""

from tests.support.reference.month import Expected, work_out

__all__ = ["Expected", "work_out"]
