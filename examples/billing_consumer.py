"""Billing posts each line's delta once, into SQLite, and prints the balances. Run it as often as you like.

python examples/billing_consumer.py billing.db
"""

import json
import os
import sqlite3
import sys
from decimal import Decimal

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient

TABLES = """
CREATE TABLE IF NOT EXISTS postings (id TEXT PRIMARY KEY, month TEXT, run INT, participant TEXT, cents INT);
CREATE TABLE IF NOT EXISTS runs (month TEXT, run INT, lines INT, PRIMARY KEY (month, run));
CREATE TABLE IF NOT EXISTS positions (topic_id TEXT, part INT, next INT, PRIMARY KEY (topic_id, part));
"""
# A run's records lie in three topics, and arrive in no order between them. It counts once it is whole.
BALANCES = """
WITH whole AS (
    SELECT month, run FROM runs JOIN postings USING (month, run) GROUP BY month, run HAVING count(*) = max(lines)
)
SELECT participant, sum(cents) FROM postings JOIN whole USING (month, run) GROUP BY participant ORDER BY participant
"""


def post(books: sqlite3.Connection, event: dict) -> None:
    """A line keeps its id for good, also through a backup and a restore. One that is posted already is passed over."""
    if event["type"] in ("charge", "allocation"):
        row = (event["id"], event["month"], event["run"], event["participant"], int(Decimal(event["delta"]) * 100))
        books.execute("INSERT OR IGNORE INTO postings VALUES (?, ?, ?, ?, ?)", row)
    elif event["type"] == "run_completed":
        lines = event["lines"]["charges"] + event["lines"]["allocations"]
        books.execute("INSERT OR IGNORE INTO runs VALUES (?, ?, ?)", (event["month"], event["run"], lines))


def main(database: str) -> None:
    books = sqlite3.connect(database)
    books.executescript(TABLES)
    cluster = {"bootstrap.servers": os.environ.get("TRUEUP_BROKERS", "127.0.0.1:9092")}
    consumer = Consumer(
        {
            **cluster,
            "group.id": "billing",
            # Without this, the lines of a close that crashed half way would be posted.
            "isolation.level": "read_committed",
            "enable.auto.commit": False,
            "enable.partition.eof": True,
        }
    )
    topics = [os.environ.get("TRUEUP_PREFIX", "trueup.") + name for name in ("charges", "allocations", "runs")]
    admin = AdminClient(cluster)
    answers = admin.describe_topics(TopicCollection(topics), request_timeout=30)
    described = {topic: answer.result() for topic, answer in answers.items()}
    # Offsets mean nothing on another cluster. There the topics have other ids, and are read from their start.
    ids = {topic: str(description.topic_id) for topic, description in described.items()}
    unread = {(topic, part.id) for topic, description in described.items() for part in description.partitions}
    stored = {(topic_id, part): offset for topic_id, part, offset in books.execute("SELECT * FROM positions")}
    consumer.assign([TopicPartition(t, part, stored.get((ids[t], part), OFFSET_BEGINNING)) for t, part in unread])
    while unread:
        if (message := consumer.poll(1)) is None:
            continue
        topic, part = message.topic(), message.partition()
        if not message.error():
            # The posting and the position share one transaction, so a crash can neither lose nor repeat a line.
            with books:
                post(books, json.loads(message.value()))
                books.execute("REPLACE INTO positions VALUES (?, ?, ?)", (ids[topic], part, message.offset() + 1))
        elif message.error().code() == KafkaError._PARTITION_EOF:
            unread.discard((topic, part))
        else:
            raise KafkaException(message.error())
    consumer.close()
    for participant, cents in books.execute(BALANCES):
        print(participant, Decimal(cents).scaleb(-2))


if __name__ == "__main__":
    main(sys.argv[1])
