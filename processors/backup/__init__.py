"""Backups of the input and the ledger, and restoring one onto any cluster. See docs/backup.md."""
