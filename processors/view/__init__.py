"""The running view in Redis, and the status that is read from it. No bill depends on either."""
