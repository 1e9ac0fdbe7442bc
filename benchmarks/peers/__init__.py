"""What Trueup is measured against. Each peer runs in a child process, with a new consumer group and empty state.

The Kafka peers read the lmp, readings and reconciliations topics as `send_records` leaves them: one value
an event, keyed by id, with the same number of partitions each and no transaction markers.
"""
