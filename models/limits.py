"""What one record may hold. Every limit is well above what real feeds bring; past one, the record is rejected."""

from datetime import date

RECORD_BYTES = 256 * 1024
NESTING = 16
LIST_LENGTH = 745
ID_LENGTH = 128
NAME_LENGTH = 256
NUMBER_LENGTH = 100
REGISTRY_LIST_LENGTH = 5000

FIRST_DAY = date(1997, 1, 1)
LAST_DAY = date(2099, 12, 31)

# Magnitudes are exclusive. Scaled to its decimals, each hourly quantity fits a 64-bit integer.
REVISION = 10**18
MWH = 10**7
KWH = 10**10
LMP = 10**6
FACTOR = 1
RATE = 10**6
COST = 10**12
USAGE = 10**15
