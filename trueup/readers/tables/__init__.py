"""From a file of any type to rows of text cells under known column names."""
