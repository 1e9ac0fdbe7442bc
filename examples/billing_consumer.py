"""Billing posts each line's delta once, into SQLite, and prints the balances. Run it as often as you like.

python examples/billing_consumer.py billing.db
"""

import json
import os
import sqlite3
import sys
from decimal import Decimal

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition

TABLES = """
CREATE TABLE IF NOT EXISTS postings (id TEXT PRIMARY KEY, month TEXT, run INT, participant TEXT, cents INT);
CREATE TABLE IF NOT EXISTS runs (month TEXT, run INT, lines INT, PRIMARY KEY (month, run));
CREATE TABLE IF NOT EXISTS positions (topic TEXT, part INT, next INT, PRIMARY KEY (topic, part));
"""
# A run's records lie in three topics, and arrive in no order between them. It counts once it is whole.
BALANCES = """
WITH whole AS (
    SELECT month, run FROM runs JOIN postings USING (month, run) GROUP BY month, run HAVING count(*) = max(lines)
)
SELECT participant, sum(cents) FROM postings JOIN whole USING (month, run) GROUP BY participant ORDER BY participant
"""


def post(books: sqlite3.Connection, event: dict) -> None:
    if event["type"] in ("charge", "allocation"):
        row = (event["id"], event["month"], event["run"], event["participant"], int(Decimal(event["delta"]) * 100))
        books.execute("INSERT INTO postings VALUES (?, ?, ?, ?, ?)", row)
    elif event["type"] == "run_completed":
        lines = event["lines"]["charges"] + event["lines"]["allocations"]
        books.execute("INSERT INTO runs VALUES (?, ?, ?)", (event["month"], event["run"], lines))


def main(database: str) -> None:
    books = sqlite3.connect(database)
    books.executescript(TABLES)
    consumer = Consumer(
        {
            "bootstrap.servers": os.environ.get("TRUEUP_BROKERS", "127.0.0.1:9092"),
            "group.id": "billing",
            # Without this, the lines of a close that crashed half way would be posted.
            "isolation.level": "read_committed",
            "enable.auto.commit": False,
            "enable.partition.eof": True,
        }
    )
    topics = [os.environ.get("TRUEUP_PREFIX", "trueup.") + name for name in ("charges", "allocations", "runs")]
    unread = {(topic, part) for topic in topics for part in consumer.list_topics(topic, 30).topics[topic].partitions}
    stored = {(topic, part): offset for topic, part, offset in books.execute("SELECT * FROM positions")}
    consumer.assign([TopicPartition(*place, stored.get(place, OFFSET_BEGINNING)) for place in unread])
    while unread:
        if (message := consumer.poll(1)) is None:
            continue
        place = (message.topic(), message.partition())
        if not message.error():
            # The posting and the position share one transaction, so a crash can neither lose nor repeat a line.
            with books:
                post(books, json.loads(message.value()))
                books.execute("REPLACE INTO positions VALUES (?, ?, ?)", (*place, message.offset() + 1))
        elif message.error().code() == KafkaError._PARTITION_EOF:
            unread.discard(place)
        else:
            raise KafkaException(message.error())
    consumer.close()
    for participant, cents in books.execute(BALANCES):
        print(participant, Decimal(cents).scaleb(-2))


if __name__ == "__main__":
    main(sys.argv[1])
