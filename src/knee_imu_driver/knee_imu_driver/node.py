"""The driver node: publishes a source's samples."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence

from knee_common.errors import KneeError
from knee_common.messages.topics import (
    COACH_NODE,
    DRIVER_NODE,
    FUSION_NODE,
    MARK_SERVICE,
    MONITOR_NODE,
    imu_topic,
    leg_name,
    relative,
    sides_of,
)
from knee_common.ros.node import TICK_S, KneeNode, ros_running
from knee_common.ros.startup import start_node
from knee_common.runtime.clock import ReplayClock
from knee_common.runtime.process import stop_on_signals
from knee_common.runtime.timing import SERVICE_S, Every
from knee_common.samples import Sensor
from knee_common.settings import Settings
from knee_imu_driver.sources import open_source
from knee_imu_driver.stage import DriverStage

# For the rest of discovery to finish, once the Imu topics have their subscribers.
SETTLE_S = 0.5
MAX_COMPILE_S = 600.0
_log = logging.getLogger(__name__)


class _Audience:
    """Decides when the first sample may go, so that none is lost to discovery."""

    def __init__(self, node: KneeNode, sensors: Sequence[Sensor], settings: Settings) -> None:
        self._node, self._sensors, self._settings = node, sensors, settings.live
        # Any other subscriber, such as `ros2 topic echo`, must not stand in for one of these.
        nodes = [FUSION_NODE, MONITOR_NODE, *([COACH_NODE] if settings.coach.wanted else [])]
        self._nodes = set(nodes if settings.live.subscribers > 1 else ())
        self._began_s = time.monotonic()
        self._complete_s: float | None = None

    def ready(self, now_s: float, *, await_compiling: bool) -> bool:
        waited_s = now_s - self._began_s
        if self._complete_s is None:
            if missing := self._missing():
                if waited_s < self._settings.subscriber_wait_s:
                    return False
                _log.warning("Starting without %s.", missing)
            self._complete_s = now_s
        if await_compiling and waited_s < MAX_COMPILE_S and self._compiling():
            return False
        return now_s - self._complete_s >= SETTLE_S

    def _missing(self) -> str:
        for topic in map(imu_topic, self._sensors):
            if absent := self._nodes - self._node.readers(topic):
                return " and ".join(sorted(absent))
            count = self._node.publishers[topic].get_subscription_count()
            if count < self._settings.subscribers:
                return f"{self._settings.subscribers - count} of the subscribers"
        return ""

    def _compiling(self) -> bool:
        """Each of the other nodes offers its services only once its kernels are ready."""
        for sensor in self._sensors:
            signs = {FUSION_NODE: leg_name(sensor.side, "calibrate"), MONITOR_NODE: MARK_SERVICE}
            for reader in self._node.readers(imu_topic(sensor)) & set(signs):
                if not self._node.ros.count_services(relative(signs[reader])):
                    return True
        return False


def run() -> None:
    """Publish until the source ends or a signal comes."""
    with stop_on_signals() as stop, ros_running() as executor:
        node, settings, arguments, _ = start_node(DRIVER_NODE, executor)
        if not arguments["source"]:
            raise KneeError("name the source, as in: -p source:=sim:walking")
        if settings.live.rate is not None:
            node.clock = ReplayClock(settings.live.rate)
        source = open_source(arguments["source"], sides_of(arguments["side"]), settings)
        driver = DriverStage(source, node)
        audience = _Audience(node, driver.sensors, settings)
        while not stop and not audience.ready(time.monotonic(), await_compiling=driver.can_wait):
            executor.spin_once(timeout_sec=0.05)
            node.clock.update(now_s := time.monotonic())
            driver.tick(now_s)
        driver.start()
        _log.info("Publishing %s.", arguments["source"])
        serve = Every(SERVICE_S)
        while not stop and not driver.finished:
            driver.publish(driver.take(TICK_S))
            node.clock.update(now_s := time.monotonic())
            driver.tick(now_s)
            if serve(now_s):
                executor.spin_once(timeout_sec=0)
        driver.announce_end()
        driver.publish(driver.stop())
        node.await_delivery(0.2 if stop else 10.0)
        driver.raise_failure()
        _log.info("Published %d samples.", driver.count().total())
