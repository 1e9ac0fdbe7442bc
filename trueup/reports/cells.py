"""Figures as reports print them. A value that is not known is the empty string."""

from decimal import Decimal

from models import money
from models.units import CENT_PLACES, FACTOR_PLACES, MWH_PLACES, PRICE_PLACES, RATE_PLACES


def dollars(amount: Decimal | None) -> str:
    return money.text(amount, CENT_PLACES)


def quantity(mwh: Decimal | None) -> str:
    return money.text(mwh, MWH_PLACES)


def price(per_mwh: Decimal | None) -> str:
    return money.text(per_mwh, PRICE_PLACES)


def rate(per_unit: Decimal | None) -> str:
    return money.text(per_unit, RATE_PLACES)


def factor(share: Decimal | None) -> str:
    return money.text(share, FACTOR_PLACES)


def flag(value: bool | None) -> str:
    return "" if value is None else str(value).lower()
