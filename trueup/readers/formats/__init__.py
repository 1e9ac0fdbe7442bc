"""What each of PJM's files, and a plain spreadsheet, means."""
