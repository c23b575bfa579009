"""The record of an inversion: its stages, for the result's history and the log, and its steps, for the progress bar."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from .._core.progress import checkpoint

_LOGGER = logging.getLogger("mslinv")


class Stage(NamedTuple):
    """Something that an inversion tried, and how it ended."""

    name: str
    outcome: str

    def __str__(self) -> str:
        return f"{self.name}: {self.outcome}"


@dataclass
class Journal:
    progress: Callable[[], None] = checkpoint
    stages: list[Stage] = field(default_factory=list)
    steps: int = 0
    _prefix: str = ""

    def tick(self) -> None:
        """Count one linearisation."""
        self.steps += 1
        self.progress()

    def record(self, name: str, outcome: str) -> None:
        self.stages.append(Stage(self._prefix + name, outcome))
        _LOGGER.info("%s", self.stages[-1])

    @contextmanager
    def within(self, task: str) -> Iterator[None]:
        """Mark the stages of an inner inversion."""
        before, self._prefix = self._prefix, f"{self._prefix}{task}, "
        try:
            yield
        finally:
            self._prefix = before
