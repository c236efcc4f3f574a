"""Limits for a statistic that is near zero on healthy plant."""

import math
from dataclasses import dataclass

import numpy as np

from ..stored import Stored
from ..telemetry.frame import DAY_S

_MEMORY_S = 30 * DAY_S
_TAIL_MARGIN = 1.5


@dataclass(slots=True)
class Spread(Stored):
    """A limit of so many standard deviations. It follows the seasons, within bounds set by training."""

    sigmas: float
    variance: float
    least: float
    most: float
    gain: float
    limit: float

    @classmethod
    def fit(cls, samples: np.ndarray, sigmas: float, floor: float, step_s: float) -> "Spread":
        """Heavy tails, as from fans that switch, get more than `sigmas`. `floor` is the least deviation."""
        sigma = max(deviation(samples), floor)
        sigmas = max(sigmas, _TAIL_MARGIN * float(np.quantile(np.abs(samples), 0.995)) / sigma)
        least, most = max(0.7 * sigma, floor) ** 2, (2.5 * sigma) ** 2
        return cls(sigmas, sigma**2, least, most, min(step_s / _MEMORY_S, 1 / 200), sigmas * sigma)

    def learn(self, sample: float) -> None:
        variance = self.variance + self.gain * (sample * sample - self.variance)
        if self.least <= variance <= self.most:
            self.variance, self.limit = variance, self.sigmas * math.sqrt(variance)

    def widen(self, factor: float) -> None:
        self.variance, self.most, self.limit = (
            self.variance * factor**2,
            self.most * factor**2,
            self.limit * factor,
        )


def deviation(samples: np.ndarray) -> float:
    """The root mean square, with the largest 1% cut down so that a fault in training does not set it."""
    return float(np.sqrt(np.mean(np.minimum(np.abs(samples), np.quantile(np.abs(samples), 0.99)) ** 2)))


def smoothed(
    times_s: np.ndarray, values: np.ndarray, horizon_s: float, step_s: float, start: float
) -> np.ndarray:
    """An exponential mean over `horizon_s`. A gap counts as three steps at most."""
    gains = -np.expm1(-np.minimum(np.diff(times_s, prepend=times_s[0]), 3 * step_s) / horizon_s)
    means, mean = [], float(start)
    for gain, value in zip(gains.tolist(), values.tolist(), strict=True):
        mean += gain * (value - mean)
        means.append(mean)
    return np.array(means)
