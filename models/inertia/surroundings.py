"""The context as the plant feels it: checked, delayed by its inertia, and familiar or not."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..stored import Array, Stored
from ..telemetry.frame import DAY_S, HOUR_S, Evidence, Frame, Spec
from .sensor import Sensor

# From a winding's time constant to that of a large tank of oil.
_LAGS_S = (HOUR_S / 6, HOUR_S / 2, 1.5 * HOUR_S, 4.5 * HOUR_S, 13.5 * HOUR_S)
_MARGIN = 0.5  # of the known range
_GROWS_FAMILIAR_S = 3 * DAY_S


class Footing(IntEnum):
    FAMILIAR = 0
    UNKNOWN = 1
    UNFAMILIAR = 2


@dataclass(frozen=True)
class Conditions:
    """`footing` is (rows,). `terms` is (rows, lags, terms), where lag 0 is no delay.

    `doubt` (rows, lags) is the share of each delayed term's memory that was a gap or unfamiliar.
    """

    footing: np.ndarray
    terms: np.ndarray
    doubt: np.ndarray


@dataclass(slots=True)
class Input(Stored):
    """One context signal, with the range `low` to `high` in which the plant has been seen."""

    column: int
    sensor: Sensor
    angle: bool
    centre: float
    scale: float
    low: float
    high: float
    held: float
    off_below: float
    sudden: float  # a change this large is rare
    off: bool = False
    visit: tuple[float, int] = (0.0, 0)  # the sum and count of the present run of unfamiliar values
    footing: int = Footing.FAMILIAR

    def take(self, value: float, elapsed_s: float) -> None:
        self.off = self._is_off(value)
        margin = _MARGIN * (self.high - self.low) or 0.01 * self.scale
        familiar = self.angle or (not self.off and self.low - margin <= value <= self.high + margin)
        self.footing = Footing.FAMILIAR if familiar else Footing.UNFAMILIAR
        # A wild value must not linger in the delayed terms, nor stretch the known range.
        self.held = (
            min(max(value, self.low - 4 * margin), self.high + 4 * margin) if not self.angle else value
        )
        if self.off:
            return
        self._stretch(self.held, min(1.0, elapsed_s / _GROWS_FAMILIAR_S))
        total, count = self.visit
        self.visit = (0.0, 0) if familiar else (total + self.held, count + 1)
        if familiar and count >= 3:  # the plant has been there and come back
            self._stretch(total / count, 0.5)
        if self.high - self.low < 0.01 * self.scale:  # a setting that never moved has no range to grow
            self._stretch(value, 1.0)

    def _is_off(self, value: float) -> bool:
        """An outage or a false zero comes at once. A load that reverses only passes through zero."""
        if self.low >= 0 and abs(value) < self.off_below and (self.off or self.held > 3 * self.off_below):
            return True
        return value == 0 and (self.off or abs(self.held) > self.sudden)

    def _stretch(self, towards: float, share: float) -> None:
        self.low += share * min(0.0, towards - self.low)
        self.high += share * max(0.0, towards - self.high)

    def terms(self, held: np.ndarray) -> list[np.ndarray]:
        """Losses grow with the square of the load, so each input comes with its square."""
        if self.angle:
            return [np.sin(np.radians(held)), np.cos(np.radians(held))]
        standard = (held - self.centre) / self.scale
        return [standard, standard**2]


@dataclass
class Surroundings(Stored):
    inputs: list[Input]
    step_s: float
    lags_s: Array
    delayed: Array  # (lags, terms + 1); the last column is the doubt
    last_s: float = -math.inf

    @classmethod
    def fit(
        cls, spec: Spec, clean: Frame, sensors: dict[int, Sensor], step_s: float, span_s: float
    ) -> tuple["Surroundings", Conditions]:
        """`clean` has NaN in place of sensor faults, and `sensors` is by column."""
        inputs, held = [], []
        for column, sensor in sensors.items():
            values = clean.values[:, column]
            known = np.flatnonzero(~np.isnan(values))
            seen = values[known]
            held.append(
                values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), "right") - 1, 0)]]
            )
            centre = float(seen.mean())
            scale = float(seen.std()) if np.ptp(seen) else max(abs(centre), 1.0)
            off_below = max(0.0, 0.2 * float(np.quantile(seen, 0.01)))
            sudden = (
                math.inf if (seen == 0).mean() > 0.05 else 3 * float(np.quantile(np.abs(np.diff(seen)), 0.95))
            )
            low, high, last = float(seen.min()), float(seen.max()), float(seen[-1])
            inputs.append(
                Input(
                    column,
                    sensor,
                    spec.signals[column].angle,
                    centre,
                    scale,
                    low,
                    high,
                    last,
                    off_below,
                    sudden,
                )
            )
        lags_s = [lag_s for lag_s in _LAGS_S if step_s / 2 <= lag_s <= span_s / 20] or [5 * step_s]
        delayed = np.zeros((len(lags_s) + 1, 2 * len(inputs) + 1))
        surroundings = cls(inputs, step_s, np.array([1e-9, *lags_s]), delayed)
        unknown = np.isnan(clean.values[:, list(sensors)]).any(axis=1)
        footing = np.where(unknown, Footing.UNKNOWN, Footing.FAMILIAR)
        return surroundings, surroundings._delay(clean.times_s, held, footing)

    def follow(self, frame: Frame) -> tuple[Conditions, list[Evidence]]:
        times_s = frame.times_s.tolist()
        elapsed_s = np.minimum(np.diff(frame.times_s, prepend=self.last_s), 3 * self.step_s).tolist()
        footing = np.zeros(len(frame), dtype=int)
        held, evidence = [], []
        for item in self.inputs:
            states, column = [], item.column
            readings = zip(
                times_s,
                elapsed_s,
                frame.values[:, column].tolist(),
                frame.fresh[:, column].tolist(),
                strict=True,
            )
            for time_s, step_s, value, fresh in readings:
                if math.isnan(value):
                    item.footing = Footing.UNKNOWN
                # A carried value is checked once: it was measured between two rows, or it would be fresh.
                elif fresh or value != item.sensor.last or item.footing == Footing.UNKNOWN:
                    if fault := item.sensor.check(time_s, value):
                        evidence.append(Evidence(time_s, column, fault[0], fault[1], value))
                        item.footing = Footing.UNKNOWN if fault[0] == "frozen" else Footing.UNFAMILIAR
                    else:
                        item.take(value, step_s)
                states.append((item.held, item.footing))
            held.append(np.array([state[0] for state in states]))
            footing = np.maximum(footing, [state[1] for state in states])
        return self._delay(frame.times_s, held, footing), evidence

    def _delay(self, times_s: np.ndarray, held: list[np.ndarray], footing: np.ndarray) -> Conditions:
        terms = [term for item, values in zip(self.inputs, held, strict=True) for term in item.terms(values)]
        now = np.column_stack([*terms, footing != Footing.FAMILIAR]).astype(float)
        elapsed_s = np.diff(times_s, prepend=self.last_s)
        gains = -np.expm1(-elapsed_s[:, None, None] / self.lags_s[:, None])
        now[elapsed_s > 3 * self.step_s, -1] = 1.0
        delayed = np.zeros((len(times_s), *self.delayed.shape))
        if self.inputs:
            for row, (gain, target) in enumerate(zip(gains, now, strict=True)):
                delayed[row] = self.delayed = self.delayed + gain * (target - self.delayed)
        self.last_s = float(times_s[-1])
        return Conditions(footing, delayed[:, :, :-1], delayed[:, :, -1])


def time_of_day(times_s: np.ndarray) -> np.ndarray:
    """Three daily harmonics, as (rows, 6)."""
    angles = (times_s % DAY_S)[:, None] * (2 * np.pi / DAY_S) * np.array([1, 2, 3])
    return np.hstack([np.sin(angles), np.cos(angles)])
