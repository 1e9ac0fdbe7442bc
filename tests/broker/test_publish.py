"""Files reach the input topics whole, or not at all."""

import json
import time

import pytest
from click.testing import CliRunner
from confluent_kafka import TopicPartition

from models.decoding import decode_lines
from models.errors import InputError
from models.events import INPUT_TOPICS, TOPIC_OF
from models.fact_store import MemoryFacts
from models.market_calendar import Month
from models.outputs import RuleSettings
from processors.kafka.clients import consumer
from processors.kafka.topics import Topics
from processors.settings import Settings
from settlement.close import settle_facts
from trueup.commands.publish import command
from trueup.operations.publishing import publish
from trueup.readers import read_facts
from trueup.starter import save_csv_files, starter_sheets

MONTH = Month(2025, 11)
LOAD = "datetime_beginning_utc,zone,load_area,mw\n11/20/2025 5:00,RTO,RTO,{}\n"
LMP = '{"type":"lmp","pnode":1,"start":"2025-11-20T05:00:00Z","total":20.50,"mine":[1]}'


@pytest.fixture
def settings(servers, prefix):
    return Settings(brokers=servers.brokers, prefix=prefix, partitions=2)


def records(settings):
    """(topic, key, value) of all that is on the input topics."""
    topics = Topics(settings)
    ends = topics.ends(INPUT_TOPICS)
    reader, found, deadline = consumer(settings, topics.reader_group), [], time.monotonic() + 30
    reader.assign([TopicPartition(topics.name(topic), partition, 0) for topic, partition in ends])
    while len(found) < sum(ends.values()):
        assert time.monotonic() < deadline, "the records did not arrive"
        messages = [message for message in reader.consume(1000, 0.1) if not message.error()]
        found += [(m.topic().removeprefix(settings.prefix), m.key(), m.value()) for m in messages]
    reader.close()
    return found


def settled(settings, **rules):
    facts = MemoryFacts()
    decoded, _ = decode_lines(b"\n".join(value for *_, value in records(settings)), 0, 1)
    assert not decoded.rejects
    facts.add(decoded.blocks)
    return settle_facts(facts, MONTH, RuleSettings(**rules))


def test_published_sheets_settle_as_the_files_do_even_after_an_interrupted_try(settings, tmp_path):
    save_csv_files(tmp_path, starter_sheets(MONTH))

    def interrupt(done, total):
        if done > total * 0.75:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        publish(settings, [tmp_path], on_progress=interrupt)
    publication = publish(settings, [tmp_path])

    expected = settle_facts(read_facts([tmp_path]), MONTH, RuleSettings()).statement
    assert expected.lines
    assert settled(settings).statement.csv == expected.csv
    assert all(TOPIC_OF[json.loads(value)["type"]] == topic for topic, _, value in records(settings))
    [lmps] = [file for file in publication.files if file.name.endswith("lmps.csv")]
    assert (lmps.values, lmps.events) == (4 * 721, 4 * 30)


def test_final_prices_win_over_a_later_publication_and_five_minute_prices_stay_intervals(settings, tmp_path):
    header = "datetime_beginning_utc,pnode_id,total_lmp_rt"
    files = {
        "load.csv": LOAD.format(400) + "11/20/2025 6:00,RTO,RTO,400\n",
        "final.csv": f"{header},total_lmp_da\n11/20/2025 5:00,1,21,99\n",
        "estimates.csv": f"{header}\n11/20/2025 5:00,1,20\n",
        "intervals.csv": header + "".join(f"\n11/20/2025 6:{5 * n:02},1,{372 if n == 11 else 0}" for n in range(12)),
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
        publish(settings, [tmp_path / name])
    settlement = settled(settings, allow_gaps=True)
    # 21 in the first hour, and 372 / 12 = 31 in the second.
    assert [average.price for average in settlement.prices] == [26]
    assert "final_prices" in {finding.code for finding in settlement.findings}


def test_jsonl_lines_are_sent_as_they_are_and_keyed_by_id(settings, tmp_path):
    participant = '{ "type": "participant", "id": "P1" }'
    (tmp_path / "events.jsonl").write_text(f"{LMP}\r\n\r\n{participant}", "utf-8-sig")
    publish(settings, [tmp_path])
    assert sorted(records(settings)) == [("lmp", b"1", LMP.encode()), ("registry", b"P1", participant.encode())]


def test_a_fault_in_the_last_line_of_the_last_file_sends_nothing(settings, tmp_path):
    (tmp_path / "a.jsonl").write_text(LMP)
    (tmp_path / "b.csv").write_text(LOAD.format(1) + "11/20/2025 6:00,RTO,RTO,many\n")
    with pytest.raises(InputError, match=r"b\.csv, line 3: mw: 'many'"):
        publish(settings, [tmp_path])
    assert not Topics(settings).existing()


def test_the_later_publication_of_a_restated_download_wins_and_is_counted(settings, tmp_path):
    (tmp_path / "prices.jsonl").write_text(LMP)
    for mw in (500, 400):
        (tmp_path / "load.csv").write_text(LOAD.format(mw))
        result = CliRunner().invoke(
            command, [str(tmp_path), "--brokers", settings.brokers, "--prefix", settings.prefix]
        )
        assert "Sent 5 values in 5 events" in result.output
    [average] = settled(settings, allow_gaps=True).prices
    assert average.mwh == 400
