"""Kafka and Faust: topics, agents, state tables, the close and the Redis view. Internal to Trueup."""
