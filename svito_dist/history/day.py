"""One day, as the cube stores it and the models receive it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from svito_dist.arrays import Bools, Floats

Period = Literal["open-to-close", "close-to-close"]

NO_NIGHTS = (
    "This needs returns from close to close, and the cube has none. "
    "Build the cube from prices, or import it with close-to-close returns."
)


@dataclass(frozen=True)
class Day:
    """The day's matrix is `root.T @ diag(sign) @ root`. An asset that did not trade has a column of zeros."""

    root: Floats  # (rank, assets)
    sign: Floats  # (rank,)
    traded: Bools  # (assets,)
    open_to_close: Floats  # (assets,) log returns, NaN where unknown
    bars: int
    #: (assets,) log returns since the last close: NaN where unknown, and None if no night is known.
    overnight: Floats | None = field(default=None, kw_only=True)
    #: (assets,) log returns since the last close, where they are known although their two parts are not: on a day that
    #: was only partly seen, or in a cube that was imported with them. NaN or None elsewhere.
    close_to_close: Floats | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], bars: int = 0) -> Self:
        """From the stored variables of a day."""
        return cls(arrays["root"], arrays["sign"], arrays["traded"], arrays["open_to_close"], bars)

    def covariance(self) -> Floats:
        """The dense (assets, assets) matrix, exactly symmetric, with NaN for the assets that did not trade."""
        # BLAS rounds by a matrix's shape. With the traded assets alone, a later listing changes no bit of this day.
        positive, negative = (self.root[np.ix_(rows, self.traded)] for rows in (self.sign > 0, self.sign < 0))
        known = positive.T @ positive
        if len(negative):
            known -= negative.T @ negative
        if self.traded.all():
            return known
        matrix = np.full((len(self.traded), len(self.traded)), np.nan)
        matrix[np.ix_(self.traded, self.traded)] = known
        return matrix

    def closed(self) -> Bools:
        """The assets whose closing price is known, so that their next night is a single one."""
        return self.traded if self.close_to_close is None else self.traded | np.isfinite(self.close_to_close)

    def variances(self) -> Floats:
        return positive_variances(self.root, self.sign)

    def eigenvalues(self) -> Floats:
        """The non-zero eigenvalues, largest first, found at the size of the rank."""
        rows = gram_factor(self.root)
        return np.asarray(np.linalg.eigvalsh((rows * self.sign) @ rows.T)[::-1], dtype=float)


def with_night(day: Day) -> Day:
    """The day whose matrix includes the night: its root has the overnight return as one more row."""
    if day.overnight is None:
        return day
    night = np.where(day.traded, np.nan_to_num(day.overnight), 0.0)
    return replace(day, root=np.vstack([day.root, night]), sign=np.append(day.sign, 1.0))


def positive_variances(root: Floats, sign: Floats) -> Floats:
    """The diagonal of the matrix. Without the PSD projection it can be negative, so it is floored there."""
    total = np.einsum("ki,ki->i", root, root)
    if (sign >= 0).all():
        return total
    negative = root[sign < 0]
    return np.maximum(total - 2 * np.einsum("ki,ki->i", negative, negative), 0.05 * total)


def gram_factor(root: Floats) -> Floats:
    """A matrix T of at most rank x rank with T'T = root root'."""
    if root.shape[1] <= root.shape[0]:
        return root.T
    gram = root @ root.T
    try:
        return np.asarray(np.linalg.cholesky(gram).T)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(gram)
        return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
