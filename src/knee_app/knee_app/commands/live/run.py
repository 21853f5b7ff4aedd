"""The three stages in one process. Blocks pass straight between them, and topics get a copy."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from knee_app.web.live.tap import pages
from knee_common.files.atomic_output import refuse_existing
from knee_common.messages.topics import COACH_NODE, DRIVER_NODE, FUSION_NODE, MONITOR_NODE, sides_of
from knee_common.runtime.clock import HostClock, ReplayClock, SimulatedClock
from knee_common.runtime.deferred_publisher import DeferredPublisher
from knee_common.runtime.outlet import Outlet, Unconnected
from knee_common.runtime.process import Stop, missing_ros, stop_on_signals
from knee_common.runtime.timing import SERVICE_S, Every
from knee_common.samples import Batch, Side
from knee_common.settings import Settings
from knee_common.state import ANGLES, KneeBlock
from knee_fusion.stage import FusionStage
from knee_imu_driver.sources import open_source
from knee_imu_driver.stage import DriverStage
from knee_io.bag.run_info import note_source
from knee_io.bag.writer import NAME_A_NEW_BAG
from knee_monitor.recording.tee import RecordedOutlet
from knee_monitor.rules.limits import MEANING
from knee_monitor.stage import MonitorStage

if TYPE_CHECKING:
    from knee_app.web.live.bridge import PageLink
    from knee_common.ros.parameters import NodeParameters
    from knee_io.source import Source
    from knee_rehab.programme import Programme
    from knee_rehab.stage import CoachStage

TICK_S = 0.02
# While samples flow, how often the clock's work is done, and how often subscribers are looked for.
_CHORES_S, _LISTEN_S = 0.018, 0.1
SLOW_START_S = 3.0
_NODES = (DRIVER_NODE, FUSION_NODE, MONITOR_NODE)
_log = logging.getLogger(__name__)


class Pipeline:
    """Moves samples through the stages, warnings first."""

    def __init__(
        self,
        driver: DriverStage,
        fusion: FusionStage,
        monitor: MonitorStage,
        copies: DeferredPublisher,
    ) -> None:
        self.driver, self.fusion, self.monitor, self._copies = driver, fusion, monitor, copies
        driver.reporter.others = lambda: [copies.health()]
        self.coach: CoachStage | None = None
        self.latest: dict[Side, KneeBlock] = {}
        self._chores, self._listen = Every(_CHORES_S), Every(_LISTEN_S)
        self._samples_heard = self._states_heard = True
        fusion.expect(driver.sensors)

    @property
    def ready(self) -> bool:
        """Whether the kernels are compiled."""
        return self.fusion.ready and self.monitor.ready

    def step(self) -> None:
        """Pass samples on as they come, for up to a tick, and then do what else is due."""
        timeout_s = 0.0 if self._copies else TICK_S
        is_alone = timeout_s and not (self.coach or self._samples_heard or self._states_heard)
        while True:
            batch = self.driver.take(timeout_s)
            began_s = time.monotonic()
            self._pass_on(batch, began_s)
            now_s = time.monotonic()
            is_due = self._chores(now_s) or not batch
            if is_due or not is_alone:
                break
        if self.coach:
            self.coach.tick(now_s)
        if is_due:
            self._tick(now_s, idle=not batch)
        if not self._copies:
            return

        def enough() -> bool:
            # Even where samples are always waiting, publishing gets as much time as estimating and
            # the rules just took.
            spent_s = time.monotonic() - now_s
            return spent_s > TICK_S or (spent_s > now_s - began_s and self.driver.waiting())

        self._copies.publish(enough)

    def _tick(self, now_s: float, *, idle: bool) -> None:
        self.monitor.tick(now_s)
        self.driver.tick(now_s)
        for calibration in self.fusion.tick(now_s):
            self.monitor.recorder.add_calibration(calibration)
        if self._listen(now_s) or idle:
            self._samples_heard, self._states_heard = self.driver.is_heard, self.fusion.is_heard
            if self.ready:
                self.driver.start()

    def _pass_on(self, batch: Batch, now_s: float) -> None:
        self.monitor.recorder.add_samples(batch)
        self._judge(self.fusion.push(batch, now_s), batch)
        if self._samples_heard:
            self.driver.publish(batch)

    def _judge(self, states: Mapping[Side, KneeBlock], batch: Batch) -> None:
        for side, block in states.items():
            self.monitor.push(side, block, time.monotonic())
        if self.coach:
            for side in self.coach.sessions:
                if guide := self.fusion.guide(side):
                    self.coach.calibrating(side, guide.t_ns, done=guide.done)
            self.coach.push(batch, states)
        if self._states_heard:
            self.fusion.risk.update({side: self.monitor.risk(side) for side in states})
            self.fusion.publish(states)
        self.latest.update(states)

    def finish(self) -> None:
        """Stop the source, and pass on all that it had read."""
        now_s = time.monotonic()
        self._pass_on(self.driver.stop(), now_s)
        self._judge(self.fusion.finish(), {})
        self._copies.publish()

    def status(self) -> str:
        """The latest angles, on one line."""
        legs = []
        for side, block in self.latest.items():
            angles = zip(ANGLES, np.degrees(block.angles_rad[-1]), strict=True)
            values = "  ".join(f"{name} {value:4.0f}°" for name, value in angles)
            if self.coach:
                values = f"{values.partition('°')[0]}°  {self.coach.status(side)}"
            legs.append(f"{side}: {values}  {self.monitor.risk(side)}")
        return " | ".join(legs)


class _Wiring(NamedTuple):
    outlets: list[Outlet]  # one for each stage
    serve: Callable[[], None]  # answers waiting service calls
    parameters: NodeParameters | None = None  # the monitor's


@contextmanager
def _outlets(
    ros_arguments: Sequence[str] | None,
    settings: Settings,
    arguments: Mapping[str, str],
    copies: DeferredPublisher,
) -> Iterator[_Wiring]:
    """Nodes that start with these arguments, or without any, outlets that lead nowhere."""
    names = (*_NODES, COACH_NODE) if settings.coach.wanted else _NODES
    if ros_arguments is not None and (problem := missing_ros()):
        _log.info("%s Running without topics.", problem)
        ros_arguments = None
    if ros_arguments is None:
        yield _Wiring(_on_one_clock([Unconnected() for _ in names], settings), lambda: None)
        return
    from knee_common.ros.node import KneeNode, ros_running
    from knee_common.ros.service_waiter import ServiceWaiter
    from knee_common.ros.startup import configure

    with ros_running(["--ros-args", "--disable-external-lib-logs", *ros_arguments]) as executor:
        nodes = [KneeNode(name, executor, copies) for name in names]
        parameters = [configure(node, settings, arguments) for node in nodes]
        outlets = _on_one_clock(list(nodes), settings)
        if isinstance(outlets[0].clock, SimulatedClock):  # which may spin the executor itself
            yield _Wiring(outlets, lambda: executor.spin_once(timeout_sec=0), parameters[2])
        else:
            with closing(ServiceWaiter(executor)) as services:
                yield _Wiring(outlets, services.answer, parameters[2])
        for node in nodes:
            node.await_delivery(0.1)


def _on_one_clock(outlets: list[Outlet], settings: Settings) -> list[Outlet]:
    clock = outlets[0].clock if settings.live.rate is None else ReplayClock(settings.live.rate)
    for outlet in outlets:
        outlet.clock = clock
    return outlets


def run_live(
    spec: str,
    side: str,
    settings: Settings,
    bag: Path | None,
    *,
    use_ros: bool = True,
    ros_arguments: Sequence[str] = (),
    duration_s: float | None = None,
    programme: Programme | None = None,
    source: Source | None = None,
    link: PageLink | None = None,
) -> str:
    """Run until the source ends, a signal comes or the time is up. Returns a summary.

    `knee home` brings its own `programme`, `source` and `link` to the pages.
    """
    if bag is not None:
        refuse_existing(bag, advice=NAME_A_NEW_BAG)
    coaching = None
    if programme or settings.coach.wanted:
        from knee_app.commands.live.coaching import Coaching

        coaching = Coaching(settings, sides_of(side), programme)
        settings = coaching.settings
    sides, arguments = sides_of(side), {"side": side, "source": spec}
    source, copies = source or open_source(spec, sides, settings), DeferredPublisher()
    with (
        stop_on_signals() as stop,
        pages(settings, sides, spec, stop, link) as tap,
        ExitStack() as stack,
    ):
        wiring = stack.enter_context(
            _outlets(ros_arguments if use_ros else None, settings, arguments, copies)
        )
        tapped, serve = tap(wiring.outlets, wiring.serve)
        outlets = [RecordedOutlet(outlet) for outlet in tapped]
        driver = DriverStage(source, outlets[0])
        stack.callback(driver.stop)
        fusion = FusionStage(sides, settings, outlets[1])
        coach, coached = None, stack.enter_context(ExitStack())
        if coaching:
            coach = coached.enter_context(closing(coaching.stage(sides, outlets[-1], spec)))
        monitor = MonitorStage(sides, settings, tapped[2], bag, fusion.starting_calibrations)
        stack.enter_context(closing(monitor))
        stack.enter_context(coached.pop_all())  # it closes first, so its last set is recorded
        for outlet in outlets:
            outlet.recorder = monitor.recorder
        if wiring.parameters:
            wiring.parameters.allow(monitor.limits, MEANING, monitor.change_limits)
        note_source(monitor.recorder.path, spec)
        pipeline = Pipeline(driver, fusion, monitor, copies)
        pipeline.coach = coach
        if coach:
            monitor.on_event = coach.warned
        _loop(pipeline, serve, tapped[0].clock, stop, duration_s)
        pipeline.finish()
    driver.raise_failure()
    lost = f" {monitor.recorder.lost} messages were not recorded." if monitor.recorder.lost else ""
    sets = coaching.conclude(coach) if coaching and coach else ""
    return sets + (
        f"Read {driver.count().total()} samples, and raised {monitor.counts['caution']} caution "
        f"and {monitor.counts['danger']} danger events.{lost}\nBag: {monitor.recorder.path}"
    )


def _loop(
    pipeline: Pipeline,
    serve: Callable[[], None],
    clock: HostClock,
    stop: Stop,
    duration_s: float | None,
) -> None:
    answer, redraw = Every(SERVICE_S), Every(0.2)
    began_s = time.monotonic()
    explain_s, end_s = began_s + SLOW_START_S, float("inf")
    with (
        tqdm(bar_format="{elapsed} {desc}", disable=None, leave=False) as line,
        logging_redirect_tqdm(),
    ):
        while not stop and (now_s := time.monotonic()) < end_s:
            clock.update(now_s)
            pipeline.step()
            if pipeline.ready:
                if pipeline.driver.finished or (pipeline.coach and pipeline.coach.finished):
                    return
                end_s = min(end_s, now_s + (duration_s or end_s))
            elif now_s > explain_s:
                _log.info("Waiting for the kernels. No sample is lost meanwhile.")
                explain_s = float("inf")
            if answer(now_s):
                serve()
            if not line.disable and redraw(now_s):
                line.set_description_str(pipeline.status())
