"""One imported matrix: checked, made symmetric, and turned into a signed root."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Bools, Floats
from svito_dist.errors import DataError

# Both on the scale of correlations. Single precision, or six printed digits, stay within them.
_ASYMMETRY = 1e-4
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Checked:
    """`block` is the symmetric matrix of the `traded` assets. `flat` counts those left out for a variance of 0."""

    block: Floats
    traded: Bools
    flat: int


def check_matrix(matrix: Floats, assets: Sequence[str], where: str, *, allow_negative: bool) -> Checked:
    """An asset whose variance is NaN or 0 did not trade. A NaN entry takes the value across the diagonal."""

    def refuse(wrong: Bools, names: Sequence[str], problem: str) -> None:
        if wrong.any():
            pair = dict.fromkeys(names[index] for index in np.argwhere(wrong)[0])
            raise DataError(f"{where}: {problem.replace('{}', ' with '.join(pair))}")

    refuse(np.isinf(matrix), assets, "the entry for {} is infinite. Correct it, or make the asset's row NaN.")
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    variances = np.diag(matrix)
    traded = np.nan_to_num(variances) != 0
    refuse(
        np.isnan(variances) & np.any(np.nan_to_num(matrix) != 0, axis=1),
        assets,
        "{} has covariances but no variance. Give the variance, or make its whole row NaN if it did not trade.",
    )
    if not allow_negative:
        refuse(
            variances < 0,
            assets,
            "the variance of {} is negative. Write a missing value as NaN. If the estimator gave it, pass "
            "--projection to set negative eigenvalues to 0, or --no-projection to keep the matrix as it is.",
        )
    block, names = matrix[np.ix_(traded, traded)], [assets[index] for index in np.flatnonzero(traded).tolist()]
    refuse(np.isnan(block), names, "the covariance of {} is missing, though both have a variance. Fill it in.")
    scale = np.sqrt(np.abs(variances[traded]))
    refuse(
        np.abs(block - block.T) > _ASYMMETRY * np.outer(scale, scale),
        names,
        "the matrix is not symmetric at {}. Give both triangles alike, or leave one blank (NaN, not 0).",
    )
    return Checked((block + block.T) / 2, traded, int(np.sum(variances == 0)))


def is_indefinite(block: Floats) -> bool:
    """Whether it has a negative eigenvalue that rounding does not explain."""
    try:
        np.linalg.cholesky(block + _ROUNDING * np.sqrt(len(block)) * np.diag(np.abs(np.diag(block))))
    except np.linalg.LinAlgError:
        return True
    return False


def signed_root(block: Floats, *, project: bool) -> tuple[Floats, Floats]:
    """(root, sign), with block = root' diag(sign) root unless it is projected.

    The decomposition is of the correlations, so that quiet assets are as accurate as wild ones. The projection onto
    the PSD cone is of the covariances, as for a cube from prices.
    """
    scale = np.ones(len(block)) if project and is_indefinite(block) else np.sqrt(np.abs(np.diag(block)))
    values, vectors = np.linalg.eigh(block / np.outer(scale, scale))
    noise = len(block) * np.finfo(float).eps * np.abs(values).max()
    kept = np.flatnonzero((values if project else np.abs(values)) > noise)[::-1]
    root = np.sqrt(np.abs(values[kept]))[:, None] * vectors[:, kept].T * scale
    return root, np.sign(values[kept])
