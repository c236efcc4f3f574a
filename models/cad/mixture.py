"""Gaussian mixtures over binned, standardised parameters (the paper's sections IV-A, IV-B and V)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ..stored import Array, Stored
from ..telemetry.frame import Signal

BINS = 400
COMPONENTS = range(5, 18)
_ROWS_TO_CHOOSE = 3000
_ROWS_TO_FIT = 20000
_FLOOR_BELOW_TRAINING = np.log(1000.0)


@dataclass
class Mixture(Stored):
    """`columns` are the inputs used, in the order of `expand`. Other arrays are per column or component.

    A density below `log_floor` stands for the paper's "probability zero".
    """

    columns: list[int]
    origin: Array
    bin_width: Array
    centre: Array
    scale: Array
    weights: Array
    means: Array
    covariances: Array
    log_floor: float = 0.0

    @classmethod
    def fit(cls, values: np.ndarray, columns: list[int]) -> "Mixture":
        """Fits 5 to 17 components to `values` (rows, inputs) by EM, and keeps the size with the best BIC."""
        from sklearn.exceptions import ConvergenceWarning  # slow to import, and only training needs it
        from sklearn.mixture import GaussianMixture

        used = values[:, columns]
        centre, span = used.mean(axis=0), np.ptp(used, axis=0)
        scale = np.where(span > 0, used.std(axis=0), np.maximum(np.abs(centre), 1.0))
        width = np.where(span > 0, span, scale) / BINS
        unfitted = np.empty(0)
        mixture = cls(columns, used.min(axis=0), width, centre, scale, unfitted, unfitted, unfitted)
        points = mixture.standardise(values)
        sample = _thin(points, _ROWS_TO_CHOOSE)
        # A component narrower than a bin would describe the binning, not the plant.
        least_variance = float(np.max(width / scale) ** 2)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            candidates = [
                GaussianMixture(size, reg_covar=least_variance, random_state=0, warm_start=True).fit(sample)
                for size in COMPONENTS
            ]
            best = min(candidates, key=lambda candidate: candidate.bic(sample))
            best.fit(_thin(points, _ROWS_TO_FIT))
        mixture.weights, mixture.means = np.asarray(best.weights_), np.asarray(best.means_)
        mixture.covariances = np.asarray(best.covariances_)
        mixture.log_floor = float(np.quantile(mixture.log_density(values), 0.001) - _FLOOR_BELOW_TRAINING)
        return mixture

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """Moves each value to the middle of its bin. The bins go on past the training range."""
        bins = np.floor((np.clip(values[:, self.columns], -1e100, 1e100) - self.origin) / self.bin_width)
        binned = self.origin + (bins + 0.5) * self.bin_width
        return np.clip((binned - self.centre) / self.scale, -1e12, 1e12)

    def log_components(self, values: np.ndarray) -> np.ndarray:
        """Each component's log density (rows, components), in the parameters' own units (eq. 4)."""
        roots = np.linalg.cholesky(self.covariances)
        apart = self.standardise(values)[:, None, :] - self.means
        distance = np.zeros(apart.shape[:2])
        # Sums, not matrix products: those round differently with the size of the batch.
        for row in np.linalg.inv(roots).transpose(1, 0, 2):
            distance += (apart * row).sum(axis=2) ** 2
        log_volume = np.log(np.diagonal(roots, axis1=1, axis2=2) * self.scale).sum(axis=1)
        return -0.5 * (distance + len(self.columns) * np.log(2 * np.pi)) - log_volume

    def log_weighted(self, values: np.ndarray) -> np.ndarray:
        return self.log_components(values) + np.log(self.weights)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """log p(env) or log p(ind), eq. 14 and 15."""
        return log_sum(self.log_weighted(values), axis=1)


def log_sum(logs: np.ndarray, axis: int) -> np.ndarray:
    return np.asarray(logsumexp(logs, axis=axis))


def expand(signals: Sequence[Signal], values: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Replaces each angle by its sine and cosine, so that 359° lies next to 1°. Also names the columns."""
    columns, names = [], []
    for signal, column in zip(signals, values.T, strict=True):
        parts = [np.sin(np.radians(column)), np.cos(np.radians(column))] if signal.angle else [column]
        columns += parts
        names += [signal.title] * len(parts)
    return np.column_stack(columns) if columns else values, names


def redundant(values: np.ndarray) -> dict[int, str]:
    """The columns that are constant, or nearly a linear function of earlier ones, each with which it is."""
    found: dict[int, str] = {}
    centred = values - values.mean(axis=0)
    for index, column in enumerate(centred.T):
        earlier = centred[:, [other for other in range(index) if other not in found]]
        rest = column - earlier @ np.linalg.lstsq(earlier, column, rcond=None)[0]
        if np.ptp(column) == 0:
            found[index] = "is constant in the training period"
        elif rest.var() < 0.005 * column.var():
            found[index] = "is collinear with the parameters before it"
    return found


def _thin(points: np.ndarray, most: int) -> np.ndarray:
    """A seeded sample. Every n-th row could fall on the same hours of each day."""
    if len(points) <= most:
        return points
    return points[np.random.default_rng(0).choice(len(points), most, replace=False)]
