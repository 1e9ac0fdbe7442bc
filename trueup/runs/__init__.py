"""A settled run, and the one way to load it: from files, from a run folder or from Kafka."""
