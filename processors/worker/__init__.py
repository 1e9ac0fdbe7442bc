"""The worker's process: its threads, log, metrics and health routes."""
