"""The default telemetry detector: shared surroundings, and a judge for each indicator."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..stored import Stored
from ..telemetry.frame import (
    MIN_TRAINING_READINGS,
    Evidence,
    Frame,
    Judgement,
    Spec,
    covered_s,
    require_readings,
    usual_step_s,
)
from ..telemetry.screening import Screened, screen
from .indicator import Indicator
from .sensor import Sensor
from .surroundings import Footing, Surroundings, time_of_day


@dataclass
class InertiaDetector(Stored):
    method: Literal["default"]
    surroundings: Surroundings
    indicators: list[Indicator]

    @classmethod
    def fit(cls, spec: Spec, frame: Frame) -> tuple["InertiaDetector", list[str], list[Evidence]]:
        """The detector, notes on its training, and the sensor faults that were kept out of it."""
        count = len(spec.indicators)
        clean = Frame(frame.times_s, frame.values.copy(), frame.fresh.copy())
        sensors: dict[int, Sensor] = {}
        notes, evidence = [], []
        for column, signal in enumerate(spec.signals):
            rows = _measured(frame, column, count)
            values = frame.values[rows, column]
            screened = screen(signal, values)
            _blank_out(clean, column, rows, screened.good)
            evidence += _faults(frame.times_s[rows], values, column, screened, column < count)
            if left_out := int((~screened.good).sum()):
                notes.append(f"{left_out} doubtful readings of {signal.title} were kept out of training")
            if column < count:
                require_readings(int(screened.good.sum()), signal.title)
            elif (
                screened.good.sum() < 3 or (~np.isnan(clean.values[:, column])).sum() < MIN_TRAINING_READINGS
            ):
                notes.append(f"{signal.title} has too few readings in training, so the model leaves it out")
                continue
            if np.ptp(values[screened.good]) == 0:
                notes.append(f"{signal.title} is constant in the training period")
            sensors[column] = Sensor.fit(signal, values, screened)
        context = {column: sensor for column, sensor in sensors.items() if column >= count}
        step_s, span_s = usual_step_s(frame.times_s), covered_s(frame.times_s)
        surroundings, conditions = Surroundings.fit(spec, clean, context, step_s, span_s)
        daily, angles = time_of_day(frame.times_s), [item.angle for item in surroundings.inputs]
        indicators = []
        for column, signal in enumerate(spec.indicators):
            usable = clean.fresh[:, column] & (conditions.footing == Footing.FAMILIAR)
            require_readings(int(usable.sum()), f"{signal.title} together with its context")
            indicators.append(Indicator.fit(spec, column, sensors[column], clean, conditions, daily, angles))
            if not indicators[-1].levels.fixed:
                notes.append(
                    f"{signal.title} moves slowly in ways that its context does not explain, "
                    "so a drift as slow as the seasons will not be seen"
                )
        return cls("default", surroundings, indicators), notes, evidence

    def judge(self, spec: Spec, frame: Frame) -> Judgement:
        judgement = Judgement.blank(len(frame), len(self.indicators))
        if len(frame):
            conditions, judgement.evidence = self.surroundings.follow(frame)
            daily = time_of_day(frame.times_s)
            for indicator in self.indicators:
                indicator.judge(frame, conditions, daily, judgement)
        return judgement

    def resume(self, time_s: float) -> None:
        """Readings go on after `time_s`, which may be long after the last one that this detector saw."""
        for indicator in self.indicators:
            indicator.levels.run.calm_s = indicator.levels.drift.calm_s = indicator.steps.calm_s = time_s

    def accept(self) -> list[float]:
        """Makes each indicator's present level its normal one. Returns how far each moved."""
        return [indicator.accept() for indicator in self.indicators]


def _measured(frame: Frame, column: int, indicators: int) -> np.ndarray:
    """The rows that bring a new reading. For the context, that may have been taken between two rows."""
    values = frame.values[:, column]
    changed = np.concatenate([[True], values[1:] != values[:-1]]) & ~np.isnan(values)
    return np.flatnonzero(frame.fresh[:, column] | (changed & (column >= indicators)))


def _blank_out(clean: Frame, column: int, rows: np.ndarray, good: np.ndarray) -> None:
    """Removes each bad reading, and the rows to which it was carried."""
    if len(rows):
        bad = ~good[np.maximum(np.searchsorted(rows, np.arange(len(clean)), side="right") - 1, 0)]
        clean.values[bad, column], clean.fresh[bad, column] = np.nan, False


def _faults(
    times_s: np.ndarray, values: np.ndarray, column: int, screened: Screened, indicator: bool
) -> list[Evidence]:
    # A context at zero is more likely an outage than a fault, and old spikes are not worth an alert.
    unreported = ("spike",) if indicator else ("spike", "zero")
    return [
        Evidence(time_s, column, kind, time_s, value)
        for kind, mask in screened.faults.items()
        if kind not in unreported
        for time_s, value in zip(times_s[mask].tolist(), values[mask].tolist(), strict=True)
    ]
