"""Power Meter's uploads, downloads and load submission."""
