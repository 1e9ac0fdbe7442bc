"""A metering system publishes one meter's hours, as one event.

python examples/metering_producer.py T1 2025-11-02T00:00:00-04:00 101.5 99.25 98 --revision 2
"""

import argparse
import json
import os
from datetime import UTC, datetime

from confluent_kafka import KafkaError, Message, Producer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meter")
    parser.add_argument("start", help="the first hour, with its offset")
    parser.add_argument("mwh", nargs="+", help="consecutive hours")
    parser.add_argument("--revision", type=int, default=1, help="raise it to replace an earlier value")
    arguments = parser.parse_args()

    event = {
        "type": "meter_reading",
        "meter": arguments.meter,
        "start": arguments.start,
        # Strings, so that no float rounds them on the way.
        "mwh": arguments.mwh,
        "revision": arguments.revision,
        "submitted_at": datetime.now(UTC).isoformat(),
    }
    results: list[KafkaError | None] = []

    def delivered(error: KafkaError | None, message: Message) -> None:
        results.append(error)

    producer = Producer({"bootstrap.servers": os.environ.get("TRUEUP_BROKERS", "127.0.0.1:9092"), "acks": "all"})
    topic = os.environ.get("TRUEUP_PREFIX", "trueup.") + "readings"
    producer.produce(topic, json.dumps(event), key=arguments.meter, on_delivery=delivered)
    producer.flush(30)
    # A repeat changes nothing, so after any doubt simply send it again.
    if not results or results[0] is not None:
        raise SystemExit(f"not delivered: {results[0] if results else 'timed out'}")


if __name__ == "__main__":
    main()
