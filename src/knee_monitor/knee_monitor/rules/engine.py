"""The rule engine, the same live and offline. Its result does not depend on the cut of blocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from knee_common.errors import KneeError
from knee_common.events import LEVELS, Event, Level
from knee_common.jit.decorators import Records, plain
from knee_common.samples import GRAVITY_M_S2, NS_PER_S, Side
from knee_common.settings.monitor import MonitorSettings
from knee_common.state import KneeBlock
from knee_monitor.rules import kernel, layout
from knee_monitor.rules.schema import SIGNALS, Pattern, Rule, in_words
from knee_monitor.rules.tibial_shock import StepShock

_NO_SHOCK, _BOOL = np.empty(0), np.dtype(bool)
_RATE_SLACK = 1.15  # a clock that runs a little slow, or a few lost samples, are no lower rate


class RuleEngine:
    """Turns one knee's states into events. It reads no file: `rules` come from `load_rules`."""

    def __init__(
        self,
        side: Side,
        rules: Mapping[str, Rule],
        settings: MonitorSettings,
        *,
        live: bool = False,
    ) -> None:
        """If `live`, the interpreter is not given up in the middle of a block."""
        self._live = live
        self.side, self.rules, self._patterns = side, rules, _patterns(rules)
        # For each row of the latest push, whether the rules ran on it, with all three angles.
        self.protected: NDArray[np.bool_] = np.zeros(0, bool)
        self.level: Level = "clear"  # the highest that is raised now
        self._conditions, self._rules = _tables(self.rules, settings.hysteresis_deg)
        self._history = np.zeros(layout.HISTORY, layout.SAMPLE)
        self._episode = np.zeros(1, layout.EPISODE)
        self._episode["near_at"] = layout.NEVER
        self._events = np.zeros(2 * len(self._rules), layout.EVENT)
        self._state = np.zeros(1, layout.STATE)
        self._state["margin_sd"], self._state["max_sd"] = settings.margin_sd, settings.max_sd_deg
        self._state["release"] = round(settings.release_s * NS_PER_S)
        for moment in ("good_at", "grace_until", "fast_at", "least_since", "row_at"):
            self._state[moment] = layout.NEVER
        self._step_ns, self._level = self._state["step"], self._state["level"]  # views
        self._least_rates_hz = {
            name: max(one.least_rate_hz for one in rule.patterns) for name, rule in rules.items()
        }
        self._worst: Event | None = None  # the first event of the open episode's highest level
        self._last_ns = 0
        by_step = any("step_shock_g" in rule.when for rule in self.rules.values())
        self._step_shock = StepShock(settings.shock_steps) if by_step else None

    @property
    def too_slow(self) -> bool:
        """Whether the samples are so far apart that no warning comes in time."""
        return bool(self._step_ns.item() > kernel.BREAK_NS)

    @property
    def not_watching(self) -> list[str]:
        """The rules whose pattern can pass between samples at the present rate."""
        step_s = self._step_ns.item() / NS_PER_S
        if step_s * NS_PER_S > kernel.SPARSE_NS:
            return list(self.rules)
        return [name for name, hz in self._least_rates_hz.items() if hz * step_s > _RATE_SLACK]

    def push(self, block: KneeBlock) -> list[Event]:
        """The events that these samples raise or end."""
        t_ns, flags = plain(block.t_ns, np.int64), plain(block.flags, np.uint32)
        acc, self.protected = plain(block.acc_tibia, np.float64), np.zeros(len(t_ns), _BOOL)
        signals = (
            t_ns,
            flags,
            plain(block.angles_rad, np.float64),
            plain(block.rates_rad_s, np.float64),
            plain(block.sd_rad, np.float64),
            acc,
            self._step_shock.push(block, t_ns, flags, acc) if self._step_shock else _NO_SHOCK,
            self.protected,
        )
        tables = (self._state, self._episode, self._history, self._conditions, self._rules)
        events, row, run = [], 0, kernel.run if self._live else kernel.run_long
        while row < len(t_ns):
            arguments = (*tables, self._events, row, *signals)
            row, count = run(*arguments)
            if count:
                events += [self._event(self._events[k]) for k in range(count)]
            self._last_ns = t_ns.item(row - 1)
        self.level = LEVELS[self._level.item()]
        return events

    def change_limits(self, rules: Mapping[str, Rule]) -> None:
        """Go on with rules that differ in their limits alone. Windows and episodes carry on."""
        if [(n, list(p.when)) for n, p in _patterns(rules)] != [
            (n, list(p.when)) for n, p in self._patterns
        ]:
            raise KneeError("Only limits can change during a run, and not rules or their signals.")
        self.rules, self._conditions["limits"] = rules, _tables(rules, 0.0)[0]["limits"]
        self._patterns = _patterns(rules)

    def finish(self) -> list[Event]:
        """End the open episode, if there is one."""
        if self._worst is None:
            return []
        self._rules["raised"], self._state["level"], self.level = False, 0, "clear"
        return [self._cleared(self._last_ns)]

    def _event(self, raw: np.void) -> Event:
        if not raw["level"]:
            return self._cleared(int(raw["t"]))
        name, pattern = self._patterns[raw["rule"]]
        values = zip(pattern.when, raw["seen"], strict=False)
        details = ", ".join(in_words(signal, value) for signal, value in values)
        reason = f"{pattern.reason}: {details}"
        event = self._with_peaks(int(raw["t"]), name, LEVELS[raw["level"]], reason)
        if self._worst is None or LEVELS.index(self._worst.level) < raw["level"]:
            self._worst = event
        return event

    def _cleared(self, t_ns: int) -> Event:
        worst, self._worst = self._worst, None
        assert worst is not None
        return self._with_peaks(t_ns, worst.rule, "clear", worst.reason)

    def _with_peaks(self, t_ns: int, rule: str, level: Level, reason: str) -> Event:
        episode = self._episode[0]
        return Event(
            t_ns=t_ns,
            rule=rule,
            level=level,
            reason=reason,
            episode=int(episode["number"]),
            onset_ns=int(episode["onset"]),
            duration_s=max(int(episode["near_at"]) - int(episode["onset"]), 0) / NS_PER_S,
            min_rad=np.radians(episode["low"]),
            max_rad=np.radians(episode["high"]),
            peak_rates_rad_s=np.radians(episode["rates"]),
            peak_impact_m_s2=float(episode["impact"]) * GRAVITY_M_S2,
            clipped=bool(episode["clipped"]),
        )


def rate_warning(not_watching: Sequence[str]) -> str:
    """A sentence that names these rules, or nothing if there are none."""
    names = ", ".join(not_watching)
    return (
        names and f"The sampling rate is too low for these rules, which are not watching: {names}."
    )


def _patterns(rules: Mapping[str, Rule]) -> list[tuple[str, Pattern]]:
    return [(name, pattern) for name, rule in rules.items() for pattern in rule.patterns]


def _tables(rules: Mapping[str, Rule], hysteresis_deg: float) -> tuple[Records, Records]:
    """The rules as the kernel's records of conditions and of rules."""
    names, patterns = zip(*_patterns(rules), strict=True)
    conditions = np.zeros(sum(len(pattern.when) for pattern in patterns), layout.CONDITION)
    table = np.zeros(len(patterns), layout.RULE)
    table["owner"] = [names.index(name) for name in names]
    table["since"] = table["near_at"] = conditions["met_at"] = conditions["near_at"] = layout.NEVER
    end = 0
    for row, rule in zip(table, patterns, strict=True):
        row["first"], end = end, end + len(rule.when)
        row["end"], row["hold"] = end, round(rule.hold_ms * layout.MS)
        own = conditions[row["first"] : end]
        for record, (name, condition) in zip(own, rule.when.items(), strict=True):
            signal = SIGNALS[name]
            record["channel"], record["sign"] = signal.channel, signal.sign
            record["rise"], record["within"] = signal.rise, round(condition.within_ms * layout.MS)
            record["hysteresis"] = hysteresis_deg if signal.channel < 3 and not signal.rise else 0
            for level, pairs in enumerate((condition.caution, condition.danger)):
                record["limits"][:, level] = (
                    np.interp(layout.FLEXIONS, *np.transpose(pairs)) if pairs else np.inf
                )
    return conditions, table


def warm_up(rules: Mapping[str, Rule], *, live: bool) -> None:
    """Compile the kernels that these rules need, or load them from the cache."""
    row, quat = np.zeros((1, 3)), np.zeros((1, 4))
    stamps, flags = np.zeros(1, np.int64), np.zeros(1, np.uint32)
    block = KneeBlock(stamps, flags, row, row, row, quat, quat, row, row)
    RuleEngine("left", rules, MonitorSettings(), live=live).push(block)
