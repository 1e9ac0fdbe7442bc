"""What the plain rules are written in. Each family's `rule.py` gives its amounts as terms: a quantity at a price.

`explain` prints the terms and `diff` subtracts them. Bills come from the fast path in `settlement/arrays/`, and
tests/properties/test_terms_against_fast_path.py holds the two together.
"""
