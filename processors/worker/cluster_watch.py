"""Checking the topics at a worker's start, and again while it runs."""

from contextlib import suppress

from processors.kafka.clients import KafkaUnavailableError
from processors.kafka.topic_checks import Problem, check_and_mend, unfit_error
from processors.kafka.topics import MissingTopicError, Topics
from processors.worker.service import Service

# In seconds. An operator who mends a problem should soon see the worker ready.
_WHILE_FIT, _WHILE_UNFIT = 30, 2


class ClusterWatch(Service):
    def __init__(self, topics: Topics) -> None:
        """Raises if the topics are such that no input could be taken in."""
        super().__init__("topics")
        self._topics = topics
        self._problems: list[Problem] = []
        self._look()
        if causes := [problem for problem in self._problems if problem.stops_workers]:
            raise unfit_error(topics, causes)

    @property
    def troubles(self) -> list[str]:
        """Why nothing can be billed."""
        return [problem.message(self._topics.settings.prefix) for problem in self._problems if problem.stops_billing]

    def run(self) -> None:
        while True:
            self.pause(_WHILE_UNFIT if self.troubles else _WHILE_FIT)
            # The worker itself watches for both.
            with suppress(KafkaUnavailableError, MissingTopicError):
                self._look()

    def _look(self) -> None:
        earlier, self._problems = self._problems, check_and_mend(self._topics)
        for problem in self._problems:
            if problem not in earlier:
                log = self.log.error if problem.stops_billing else self.log.warning
                log("%s", problem.message(self._topics.settings.prefix))
