"""The close: from a command and its cut to one transaction of lines."""
