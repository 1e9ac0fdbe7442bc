"""What one record may hold. Every limit is well above what real feeds bring; past one, the record is rejected."""

from datetime import date

RECORD_BYTES = 256 * 1024
# Room for a month of five-minute prices with all their components, within a broker's default limit.
FIVE_MINUTE_RECORD_BYTES = 768 * 1024
NESTING = 16
# The longest month has 31 days, and the clock may add an hour.
LIST_LENGTH = 745
FIVE_MINUTE_LIST_LENGTH = 12 * LIST_LENGTH
ID_LENGTH = 128
SERVICE_LENGTH = 64
NAME_LENGTH = 256
NUMBER_LENGTH = 100
REGISTRY_LIST_LENGTH = 5000

FIRST_DAY = date(1997, 1, 1)
LAST_DAY = date(2099, 12, 31)

# Magnitudes are exclusive. Scaled to its decimals, each hourly quantity fits a 64-bit integer.
REVISION = 10**18
# PJM's final values, such as the prices of rt_da_monthly_lmps, have a revision from here up. That is above any version
# number, and above any time in microseconds.
FINAL_REVISION = 5 * 10**15
MWH = 10**7
KWH = 10**10
LMP = 10**6
FACTOR = 1
RATE = 10**6
COST = 10**12
FIGURE = 10**12
USAGE = 10**15
