"""The decimal places to which each quantity is read. Arrays hold it as an integer: the value × 10^places."""

MWH_PLACES = 6
MW_PLACES = 6
KWH_PLACES = 6
# An LMP or one of its components, in $/MWh.
PRICE_PLACES = 6
# Loss factors, and the shares of buses in a contract or an aggregate.
FACTOR_PLACES = 12
# Billing rates and adjusted distribution reconciliation rates, in $/MWh.
RATE_PLACES = 12
FIGURE_PLACES = 12
USAGE_PLACES = 6
CENT_PLACES = 2

# The integer that holds a number of kWh is also its MWh, to three more places.
KWH_AS_MWH_PLACES = KWH_PLACES + 3
# MWh × LMP, in dollars.
COST_PLACES = MWH_PLACES + PRICE_PLACES
