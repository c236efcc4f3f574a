"""What an indicator should read given the context and the time of day alone. It never adapts."""

from dataclasses import dataclass

import numpy as np

from ..stored import Array, Stored
from .surroundings import Conditions, Footing

_BLOCKS = 8
_MOST_TERMS = 10
_LEAST_GAIN = 0.03  # of the held-out error, for one more term
_EXTRAPOLATION_DOUBT = 0.3


@dataclass
class Baseline(Stored):
    """A sparse regression. `chosen` indexes the flattened (lags, terms) of `Conditions`.

    `low` and `high` are each chosen term's range in training. Unless it `extrapolates`, a term counts
    only up to there.
    """

    chosen: list[int]
    weights: Array
    daily_weights: Array
    low: Array
    high: Array
    offset: float
    extrapolates: bool = True

    @classmethod
    def fit(
        cls, values: np.ndarray, conditions: Conditions, daily: np.ndarray, angles: list[bool]
    ) -> "Baseline":
        """`values` (rows,) is NaN where not to be learned. `daily` is (rows, 6), all zero if unused.

        Each eighth of the period gets its own level, so that a season which merely coincides with a term
        does not count for it. Terms are added while they help on the eighths left out.
        """
        rows = ~np.isnan(values) & (conditions.footing == Footing.FAMILIAR)
        settled = rows & (conditions.doubt[:, min(3, conditions.doubt.shape[1] - 1)] < 0.3)
        rows = settled if settled.sum() > rows.sum() / 2 else rows
        count = conditions.terms.shape[1] * conditions.terms.shape[2]
        table = np.column_stack([conditions.terms.reshape(len(values), count), daily, values])[rows]
        hours = list(range(count, count + daily.shape[1])) if daily.any() else []
        kept = np.ones(len(table), dtype=bool)
        chosen, weights = [], np.empty(0)
        for _ in range(2):  # the second pass leaves out what the first could not explain
            blocks = [block - block.mean(axis=0) for block in np.array_split(table[kept], _BLOCKS)]
            grams = np.array([block.T @ block for block in blocks])
            chosen = _choose(grams, hours, count, angles)
            weights = _solve(grams.sum(axis=0), chosen)
            rest = table[:, -1] - table[:, chosen] @ weights
            rest = np.concatenate([block - np.median(block) for block in np.array_split(rest, _BLOCKS)])
            kept = np.abs(rest) <= 3 * np.quantile(np.abs(rest), 0.9) + 1e-12
        by_column = dict(zip(chosen, weights, strict=True))
        terms = [column for column in chosen if column < count]
        return cls(
            terms,
            np.array([by_column[column] for column in terms]),
            np.array([by_column.get(count + column, 0.0) for column in range(daily.shape[1])]),
            table[:, terms].min(axis=0),
            table[:, terms].max(axis=0),
            float(np.mean((table[:, -1] - table[:, chosen] @ weights)[kept])),
        )

    def expect(self, conditions: Conditions, daily: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected values (rows,), and how far they may be out after a gap or beyond the training range."""
        lags, columns = np.divmod(np.array(self.chosen, dtype=int), max(1, conditions.terms.shape[2]))
        expected, slack = np.zeros(len(daily)), np.zeros(len(daily))
        # Term by term, since a matrix product rounds differently with the size of the batch.
        for weight, column in zip(self.daily_weights, daily.T, strict=True):
            expected += weight * column
        for lag, column, weight, low, high in zip(
            lags, columns, self.weights, self.low, self.high, strict=True
        ):
            term = conditions.terms[:, lag, column]
            within = np.clip(term, low, high)
            expected += weight * (term if self.extrapolates else within)
            beyond = np.abs(term - within)
            doubt = conditions.doubt[:, lag] if lag else 0.0
            slack += abs(weight) * (_EXTRAPOLATION_DOUBT * beyond + doubt * (high - low) / 2)
        return expected + self.offset, slack


def _solve(gram: np.ndarray, columns: list[int]) -> np.ndarray:
    """Least squares from cross-products whose last column is the target, safe for collinear terms."""
    square = gram[..., columns, :][..., columns]
    ridge = np.eye(len(columns)) * (1e-4 * square + 1e-12)
    return np.linalg.solve(square + ridge, gram[..., columns, -1:])[..., 0]


def _held_out_error(grams: np.ndarray, columns: list[int]) -> float:
    weights = np.column_stack([_solve(grams.sum(axis=0) - grams, columns), -np.ones(len(grams))])
    both = [*columns, -1]
    return float(np.einsum("bi,bij,bj->", weights, grams[:, both][:, :, both], weights))


def _choose(grams: np.ndarray, hours: list[int], count: int, angles: list[bool]) -> list[int]:
    per_lag = 2 * len(angles)
    chosen: list[int] = []
    while sum(column < count for column in chosen) < _MOST_TERMS:
        linear = {column % per_lag for column in chosen if column < count}
        options = [hours] if hours and hours[0] not in chosen else []
        for column in set(range(count)) - set(chosen):
            term = column % per_lag
            # A square alone would bend the wrong way outside the training range.
            needs_linear = term % 2 and not angles[term // 2] and term - 1 not in linear
            options.append([column - 1, column] if needs_linear else [column])
        prices = [
            (_held_out_error(grams, chosen + option) / (1 - _LEAST_GAIN) ** min(2, len(option)), option)
            for option in options
        ]
        price, best = min(prices, default=(np.inf, []))
        if price >= _held_out_error(grams, chosen):
            break
        chosen += best
    return chosen
