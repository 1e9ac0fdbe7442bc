"""What one file may hold. Past a limit it is refused at once. docs/formats/index.md states them."""

MB = 2**20

LINE_BYTES = MB
COLUMNS = 2**14
TITLE_ROWS = 50

# A compressed file may grow to this size freely, and beyond it by this ratio. PJM's files shrink 4 to 15 times.
FREE_EXPANSION = 32 * MB
EXPANSION_RATIO = 200
EXPANDED_BYTES = 64 * 1024 * MB
ARCHIVE_DEPTH = 2
ARCHIVE_MEMBERS = 10_000

# A workbook's parts other than its sheets are held in memory whole, as is a Parquet row group.
WORKBOOK_PART_BYTES = 64 * MB
WORKBOOK_BYTES = 1024 * MB
WORKBOOK_ROWS = 2**20
ROW_GROUP_BYTES = 1024 * MB

UPLOAD_DAYS = 366
