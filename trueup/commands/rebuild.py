"""`trueup rebuild`."""

import click

from models.errors import TrueupError
from processors.kafka.topics import BLOCKS, FACTS, INPUTS, SUMS, Topics
from processors.settings import Settings
from trueup.commands.configuration import with_server_settings
from trueup.printing.terminal import say


@click.command("rebuild")
@click.option("--yes", is_flag=True, help="Do not ask.")
@click.option("--accept-lost-input", is_flag=True, help="Rebuild although the input topics have been trimmed.")
@with_server_settings
def command(settings: Settings, yes: bool, accept_lost_input: bool) -> None:
    """Delete the internal topics. Workers notice, drop their local state and Redis view, and replay the input topics.

    Workers may be running or not. The input and output topics are untouched, so nothing is lost or billed again.
    """
    topics = Topics(settings)
    # Workers notice a rebuild by the topics' new ids. This refuses a broker that gives none.
    topics.topic_ids(INPUTS)
    trimmed = [
        f"{topics.name(topic)}/{partition}" for (topic, partition), start in topics.starts(INPUTS).items() if start
    ]
    if trimmed and not accept_lost_input:
        raise TrueupError(
            f"the oldest records of {', '.join(trimmed)} have been removed, and the state may be their last copy. "
            "Nothing was deleted. To rebuild without them, give --accept-lost-input."
        )
    doomed = (FACTS, SUMS, BLOCKS)
    names = ", ".join(map(topics.name, doomed))
    if not yes:
        click.confirm(f"Delete {names} at {settings.brokers}?", abort=True, err=True)
    topics.delete(doomed)
    say(f"Deleted {names}. Workers now rebuild the state; `trueup status --wait` returns when they have caught up.")
