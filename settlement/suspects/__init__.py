"""Finding faulty meters by holding their readings against other evidence. Nothing here changes an amount.

Unlike the tariff, this is statistics, and works in floating point. An hour with no value is NaN.
"""
