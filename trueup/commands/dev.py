"""`trueup dev`."""

import shlex
import time
from contextlib import ExitStack, suppress

import click
from pydantic import SecretStr

from processors.kafka.topics import ensure_all_topics
from processors.settings import Settings
from trueup.commands.configuration import with_settings
from trueup.local import LocalStack
from trueup.local.worker_process import READY, interrupted_by_sigterm, local_environment, worker_process
from trueup.printing.terminal import notice, progress


@click.command("dev")
@click.option("--port", type=click.IntRange(1, 65535), help="Kafka's port on 127.0.0.1.  [default: a free one]")
@click.option("--no-worker", is_flag=True, help="Only Kafka and Redis. Start workers yourself.")
@with_settings("prefix", "data_dir")
def command(settings: Settings, port: int | None, no_worker: bool) -> None:
    """Run a real Kafka, Redis and a worker on this machine until Ctrl-C. It needs no Docker and no root.

    It prints the TRUEUP_* settings that other commands need, and then `ready`. Its data is kept for the next start.
    """
    folder = settings.data_dir
    with interrupted_by_sigterm(), suppress(KeyboardInterrupt), ExitStack() as cleanup:
        with progress("Starting Kafka and Redis") as on_progress:
            stack = cleanup.enter_context(LocalStack(folder / "dev", port, on_progress))
        local = {"brokers": stack.brokers, "redis_url": SecretStr(stack.redis_url), "security_protocol": "PLAINTEXT"}
        ensure_all_topics(settings.model_copy(update={**local, "replication": 1}))
        environment = local_environment(stack.brokers, stack.redis_url, settings.prefix, folder)
        children = [stack.kafka.broker_process(0)]
        if not no_worker:
            overrides = {"TRUEUP_SECURITY_PROTOCOL": "PLAINTEXT", "TRUEUP_REPLICATION": "1"}
            if config := click.get_current_context().params["config"]:
                overrides["TRUEUP_CONFIG"] = str(config)
            children.append(
                cleanup.enter_context(worker_process(environment | overrides, folder / "dev" / "worker.log"))
            )
            children[-1].wait_for_log(READY, 300)
        lines = [f"{name}={shlex.quote(value)}" for name, value in environment.items()]
        script = folder / "dev.env"
        script.write_text("".join(f"export {line}\n" for line in lines), "utf-8")
        notice(f"In another terminal, run `source {shlex.quote(str(script))}` to set these. Ctrl-C stops everything.")
        click.echo("\n".join([*lines, "ready"]))
        while all(child.running for child in children):
            time.sleep(0.5)
        ended = next(child for child in children if not child.running)
        raise ended.failure(f"ended with status {ended.returncode}")
    notice(f"Stopped. The data is in {folder}.")
