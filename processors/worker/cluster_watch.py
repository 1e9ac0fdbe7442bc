"""Checking the topics and that transactions can start: at a worker's start, and again while it runs."""

from contextlib import suppress

from processors.kafka.clients import KafkaUnavailableError
from processors.kafka.topic_checks import Problem, check_and_mend, unfit_error
from processors.kafka.topics import MissingTopicError, Topics
from processors.kafka.transactions import require_transactions
from processors.worker.service import Service

# In seconds. An operator who mends a problem should soon see the worker ready.
_WHILE_FIT, _WHILE_UNFIT = 30, 2


class ClusterWatch(Service):
    def __init__(self, topics: Topics) -> None:
        """Raises if the topics are such that no input could be taken in."""
        super().__init__("cluster")
        self._topics = topics
        self._problems: list[Problem] = []
        self._transaction_trouble: str | None = "starting"
        self._look_at_topics()
        if causes := [problem for problem in self._problems if problem.stops_workers]:
            raise unfit_error(topics, causes)

    @property
    def troubles(self) -> list[str]:
        """Why nothing can be billed."""
        prefix = self._topics.settings.prefix
        of_topics = [problem.message(prefix) for problem in self._problems if problem.stops_billing]
        return [*of_topics, self._transaction_trouble] if self._transaction_trouble else of_topics

    def run(self) -> None:
        while True:
            self._look_at_transactions()
            self.pause(_WHILE_UNFIT if self.troubles else _WHILE_FIT)
            # The worker itself watches for both.
            with suppress(KafkaUnavailableError, MissingTopicError):
                self._look_at_topics()

    def _look_at_transactions(self) -> None:
        """Every worker looks, as any of them may become the closer."""
        try:
            require_transactions(self._topics)
            self._transaction_trouble = None
        except KafkaUnavailableError as error:
            if str(error) != self._transaction_trouble:
                self.log.error("%s", error)
            self._transaction_trouble = str(error)

    def _look_at_topics(self) -> None:
        earlier, self._problems = self._problems, check_and_mend(self._topics)
        for problem in self._problems:
            if problem not in earlier:
                log = self.log.error if problem.stops_billing else self.log.warning
                log("%s", problem.message(self._topics.settings.prefix))
