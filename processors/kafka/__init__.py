"""Kafka itself: clients, topics, consumer groups, and reading stretches of offsets."""
