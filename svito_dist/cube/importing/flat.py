"""A matrix flattened into one row: which entry each position holds, from the labels or else from the numbers."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.config.importing import Triangle
from svito_dist.errors import DataError

_SAMPLE_DAYS = 100
_SAMPLE_ASSETS = 200
_CLEAR_SHARE = 0.9
_JOINED_TO_ITSELF = re.compile(r"(.+)(__|[-_.:/|,;*&+~ ]| [-/x&|:] |, |_x_|_vs_)\1")


@dataclass(frozen=True, eq=False)
class Flattening:
    """Position k of a row holds the entry (first[k], second[k])."""

    n_assets: int
    first: Ints
    second: Ints
    description: str

    def matrices(self, rows: Floats) -> Floats:
        """(..., positions) -> (..., assets, assets). A triangle is mirrored; a full matrix is left as it is."""
        matrices = np.empty((*rows.shape[:-1], self.n_assets, self.n_assets))
        matrices[..., self.second, self.first] = rows
        matrices[..., self.first, self.second] = rows
        return matrices


def from_labels(labels: Sequence[str], source: str) -> tuple[Flattening, tuple[str, ...]] | None:
    """Read labels such as A_B, cov(A, B) or BRK.B-BRK.B. None if they do not name pairs of assets."""
    bare = [re.sub(r"""['"]|[)\]]+$""", "", label) for label in labels]
    shared = os.path.commonprefix(bare) if len(bare) > 1 else ""  # noqa: RUF071  (labels, not paths)
    nearest: tuple[int, str] | None = None
    for length in range(len(shared) + 1):
        stripped = [label[length:] for label in bare]
        for assets, joint in _readings(stripped):
            places = {f"{a}{joint}{b}": (i, j) for i, a in enumerate(assets) for j, b in enumerate(assets)}
            if len(places) < len(assets) ** 2:
                continue
            places |= {asset: (index, index) for index, asset in enumerate(assets)}
            pairs = [places.get(label) for label in stripped]
            problem = _incomplete(pairs, labels, assets)
            if problem is None:
                first, second = np.array(pairs).T
                return Flattening(len(assets), first, second, f"entries labelled like {labels[-1]}"), assets
            known = len(pairs) - pairs.count(None)
            if 2 * known > len(pairs) and len(assets) > 1 and (nearest is None or known > nearest[0]):
                nearest = known, problem
    if nearest is not None:
        raise DataError(f"{source}: the columns name pairs of assets, but {nearest[1]}. Give every pair once.")
    return None


def _readings(labels: Sequence[str]) -> list[tuple[tuple[str, ...], str]]:
    """Candidates for (assets, joint). Variances give the assets away: they are labelled A_A, or just A."""
    by_joint: dict[str, dict[str, None]] = {}
    for label in labels:
        if match := _JOINED_TO_ITSELF.fullmatch(label):
            by_joint.setdefault(match[2], {})[match[1]] = None
    readings = [(tuple(assets), joint) for joint, assets in by_joint.items()]
    for joint in "_-:/|,":
        alone = tuple(dict.fromkeys(label for label in labels if joint not in label))
        if len(alone) > 1 and len(alone) * (len(alone) - 1) // 2 <= 2 * (len(labels) - len(alone)):
            readings.append((alone, joint))
    return readings


def _incomplete(pairs: Sequence[tuple[int, int] | None], labels: Sequence[str], assets: Sequence[str]) -> str | None:
    seen: set[tuple[int, int]] = set()
    for label, pair in zip(labels, pairs, strict=True):
        if pair is None:
            return f"'{label}' is not a pair of assets that have a variance column"
        if pair in seen:
            return f"'{label}' comes twice"
        seen.add(pair)
    absent = ((i, j) for i in range(len(assets)) for j in range(i) if (i, j) not in seen and (j, i) not in seen)
    return next((f"none is for {assets[j]} with {assets[i]}" for i, j in absent), None)


def from_values(sample: Floats, triangle: Triangle | None, source: str) -> Flattening:
    """The one flattening under which the `sample` (days, positions) looks like covariance matrices."""
    width = sample.shape[1]
    side, square_side = (math.isqrt(8 * width + 1) - 1) // 2, math.isqrt(width)
    candidates = []
    if side * (side + 1) == 2 * width:
        orders = {
            "columns": Flattening(side, *np.triu_indices(side), "the lower triangle by columns (11, 21, 31, ...)"),
            "rows": Flattening(side, *np.tril_indices(side), "the lower triangle by rows (11, 21, 22, ...)"),
        }
        if triangle or side == 1:
            return orders[triangle or "columns"]
        candidates += list(orders.values())[: 1 if side == 2 else 2]  # Of two assets, both orders are one.
    if square_side**2 == width and not triangle:
        candidates.append(Flattening(square_side, *np.divmod(np.arange(width), square_side), "the full matrix"))
    if not candidates:
        raise DataError(
            f"{source} has {width:,} numbers a day, and a triangle has p(p+1)/2: {side * (side + 1) // 2:,} for {side} "
            f"assets, {(side + 1) * (side + 2) // 2:,} for {side + 1}. Keep only the dates and the matrices' entries."
        )
    if side * (side + 1) != 2 * width:
        return candidates[0]  # A full matrix is checked for symmetry later.

    grades = np.array([[_grade(candidate.matrices(row)) for row in sample] for candidate in candidates])
    grades = grades[:, np.any(np.isfinite(sample) & (sample != 0), axis=1)]
    for least in (3, 2):
        passing = np.flatnonzero((grades >= least).sum(axis=1) >= _CLEAR_SHARE * grades.shape[1])
        if len(passing) == 1:
            return candidates[passing[0]]
        if len(passing) > 1:
            break
    raise DataError(
        f"{source} has no labels, and its numbers look like covariances in {'more than one' if len(passing) else 'no'} "
        "order. Pass --triangle columns for 11, 21, 31, ... (vech, or the upper triangle by rows), or --triangle rows "
        "for 11, 21, 22, ...; or label the columns, as in AAPL_MSFT. A stray blank cell also hides the order."
    )


def _grade(matrix: Floats) -> int:
    """3: positive semi-definite, up to rounding. 2: symmetric, with correlations near [-1, 1]. 0: neither."""
    matrix = matrix[:_SAMPLE_ASSETS, :_SAMPLE_ASSETS]
    present = np.any(np.isfinite(matrix) & (matrix != 0), axis=0)
    matrix = matrix[np.ix_(present, present)]
    if matrix.size == 0 or not np.isfinite(matrix).all() or np.any(np.diag(matrix) <= 0):
        return 0
    correlation = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    if np.abs(correlation).max() > 1.5 or np.abs(correlation - correlation.T).max() > 1e-3:
        return 0
    return 3 if np.linalg.eigvalsh(correlation)[0] > -1e-3 else 2


def sample_rows(n_days: int, width: int) -> list[int]:
    """Evenly spread days, fewer when a day is large."""
    count = max(3, min(_SAMPLE_DAYS, 10**7 // width))
    return np.unique(np.linspace(0, n_days - 1, count).astype(int)).tolist()
