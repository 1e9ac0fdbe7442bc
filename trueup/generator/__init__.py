"""A seeded, invented month of any size, written from the event contract alone."""

from trueup.generator.month import InventedMonth
from trueup.generator.records import Records

__all__ = ["InventedMonth", "Records"]
