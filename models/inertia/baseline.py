"""What an indicator should read given the context and the time of day alone. It never adapts."""

from dataclasses import dataclass

import numpy as np

from ..stored import Array, Stored
from .surroundings import Conditions, Footing

_BLOCKS = 8
_MOST_TERMS = 10
_LEAST_GAIN = 0.03  # of the held-out error, for one more term
_SQUARE_DOUBT = 0.4  # of its effect beyond the training range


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
    slope_doubt: float = 0.3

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

    def expect(self, conditions: Conditions, daily: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Three arrays (rows,): the expected values, the slack for a context beyond the training range, and
        the doubt that is left after a gap or an unfamiliar spell.
        """
        inputs = conditions.terms.shape[2]
        expected, doubt, beyond = np.zeros(len(daily)), np.zeros(len(daily)), np.zeros((inputs, len(daily)))
        # Term by term, since a matrix product rounds differently with the size of the batch.
        for weight, column in zip(self.daily_weights, daily.T, strict=True):
            expected += weight * column
        for index, weight, low, high in zip(self.chosen, self.weights, self.low, self.high, strict=True):
            lag, column = divmod(index, inputs)
            term = conditions.terms[:, lag, column]
            within = np.clip(term, low, high)
            expected += weight * (term if self.extrapolates else within)
            beyond[column] += weight * (term - within)
            if lag:
                doubt += abs(weight) * (high - low) / 2 * conditions.doubt[:, lag]
        slack = np.zeros(len(daily))
        for column, effect in enumerate(np.abs(beyond)):
            slack += effect * (_SQUARE_DOUBT if column % 2 else self.slope_doubt)
        return expected + self.offset, slack, doubt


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
