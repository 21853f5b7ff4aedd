"""Solves beside the filter, so that no row, and so no warning, waits for a solution.

A solution takes effect a fixed stream time after it was submitted, so a recording gives the same
rows on any computer. Live, one that is not ready by then takes effect later.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Generic, TypeVar

from knee_common.samples import NS_PER_S
from knee_fusion.kernels import noise

T = TypeVar("T")

# Each half minute of samples is given half a second, which is several times what it takes.
SLOT_NS, _STEPS_A_SLOT = NS_PER_S // 2, round(30 / noise.STEP_S)
# A backlog of live rows reaches the due time early. If it may wait at all, it does so until this
# share of the delay has really passed. Rows that come in real time are beyond that.
_PATIENCE = 0.8

_pool = ThreadPoolExecutor(thread_name_prefix="knee-batch")


@dataclass
class Pace:
    """Whether rows wait for work that is due. An estimator's parts share one."""

    live: bool = False  # if not, they always wait
    may_wait: bool = True  # no knee can warn yet, so a backlog may wait a little
    fell_behind: bool = False  # a result took effect late, so a replay will differ


class Job(Generic[T]):
    """Work on so many `steps` of the filter, submitted at the stream time `t_ns`."""

    def __init__(self, work: Callable[[], T], t_ns: int, steps: int, pace: Pace) -> None:
        delay_ns = SLOT_NS * max(1, math.ceil(steps / _STEPS_A_SLOT))
        self._due_ns, self._pace = t_ns + delay_ns, pace
        self._give_up_s = time.monotonic() + _PATIENCE * delay_ns / NS_PER_S
        self._future: Future[T]
        if steps or pace.live:
            self._future = _pool.submit(work)
        else:
            # Such work is nearly all Python, so another thread would only take turns with this one.
            self._future = Future()
            try:
                self._future.set_result(work())
            except Exception as error:
                self._future.set_exception(error)

    @property
    def done(self) -> bool:
        """Whether `result` would return at once."""
        return self._future.done()

    def ready(self, t_ns: int) -> bool:
        """Whether the result should take effect at this stream time."""
        if t_ns < self._due_ns or not self._pace.live:
            return t_ns >= self._due_ns
        if self._pace.may_wait:
            wait([self._future], max(0.0, self._give_up_s - time.monotonic()))
        done = self.done
        self._pace.fell_behind |= not done
        return done

    def result(self) -> T:
        """The result, however long it takes."""
        return self._future.result()
