"""Saves the seconds around each danger as a small bag of its own."""

from __future__ import annotations

import logging
import re
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

from knee_common.calibration.model import Calibration
from knee_common.errors import KneeError
from knee_common.events import Event
from knee_common.samples import NS_PER_S, Side
from knee_common.settings import Settings
from knee_io.bag.mcap_writer import MessageBatch
from knee_io.bag.run_info import note_source, write_run_info
from knee_io.bag.writer import BagWriter

# How much later than its samples an event may come, and the other way round.
SLACK_S = 5.0
# Serialises when it is called. The arrays take a third of the memory that their messages would.
Messages = Callable[[], Sequence[MessageBatch]]
_log = logging.getLogger(__name__)


@dataclass
class _Box:
    bag: BagWriter
    start_ns: int
    end_ns: int
    close_at_s: float = 0.0


class BlackBox:
    """Holds the recent past. A box is written from the moment of its danger, not at its end."""

    def __init__(
        self, folder: Path, settings: Settings, shortage: Callable[[], str | None]
    ) -> None:
        self.saved = self.lost = 0
        self._folder, self.settings, self._shortage = folder, settings, shortage
        self._before_s = settings.recorder.black_box_before_s
        self._after_s = settings.recorder.black_box_after_s
        self._past: deque[tuple[float, Messages]] = deque()
        self._open: dict[tuple[Side, int], _Box] = {}
        self._closed_size = self._number = 0

    @property
    def size(self) -> int:
        """The bytes in all boxes."""
        return self._closed_size + sum(box.bag.size for box in self._open.values())

    def add(self, messages: Messages, now_s: float) -> None:
        """Take the next messages."""
        self._past.append((now_s, messages))
        while self._past[0][0] < now_s - self._before_s - SLACK_S:
            self._past.popleft()
        for key, box in list(self._open.items()):
            self._write(key, _between(messages(), box.start_ns, box.end_ns))
            if now_s > box.close_at_s:
                self._close(key)

    def trigger(
        self,
        side: Side,
        event: Event,
        log_ns: int,
        now_s: float,
        context: Iterable[MessageBatch],
        calibrations: Iterable[Calibration],
    ) -> None:
        """Open a box, with `context` at its start, or extend the open box of this episode."""
        key, end_ns = (side, event.episode), log_ns + round(self._after_s * NS_PER_S)
        past = (group for _, messages in self._past for group in messages())
        if box := self._open.get(key):
            missing = _between(past, box.end_ns + 1, end_ns)
            box.end_ns = end_ns
        else:
            self._number += 1
            rule = re.sub(r"[^\w-]", "_", event.rule)[:40]
            path = self._folder / f"{self._number:03d}_{side}_{rule}"
            start_ns = log_ns - round(self._before_s * NS_PER_S)
            try:
                if problem := self._shortage():
                    raise KneeError(problem)
                box = self._open[key] = _Box(BagWriter(path, "incident"), start_ns, end_ns)
                write_run_info(path, self.settings, calibrations)
                note_source(path, f"file:{self._folder.parent}")
            except (KneeError, OSError) as error:
                self._fail(path, error)
                self._open.pop(key, None)
                return
            earlier = [
                g._replace(log_ns=g.log_ns * 0 + start_ns)
                for g in context
                if g.log_ns[-1] < start_ns
            ]
            missing = [*earlier, *_between(past, start_ns, end_ns)]
        box.close_at_s = now_s + self._after_s + SLACK_S
        self._write(key, missing)

    def _write(self, key: tuple[Side, int], groups: Sequence[MessageBatch]) -> None:
        bag = self._open[key].bag
        try:
            if problem := self._shortage():
                raise KneeError(problem)
            bag.write(groups)
            bag.sync()
        except (KneeError, OSError) as error:
            self._close(key, error)

    def _close(self, key: tuple[Side, int], error: Exception | None = None) -> None:
        if box := self._open.pop(key, None):
            try:
                box.bag.close()
            except OSError as closing:
                error = error or closing
            self._closed_size += box.bag.size
            if error:
                self._fail(box.bag.path, error)
            else:
                self.saved += 1
                _log.info("Saved the black box %s.", box.bag.path)

    def _fail(self, path: Path, error: Exception) -> None:
        self.lost += 1
        _log.error("The black box %s could not be saved whole: %s", path, error)

    def close(self) -> None:
        """Finish the open boxes with what they have."""
        for key in list(self._open):
            self._close(key)


def _between(groups: Iterable[MessageBatch], start_ns: int, end_ns: int) -> list[MessageBatch]:
    kept = []
    for topic, log_ns, data in groups:
        inside = (log_ns >= start_ns) & (log_ns <= end_ns)
        kept.append(MessageBatch(topic, log_ns[inside], list(compress(data, inside.tolist()))))
    return kept
