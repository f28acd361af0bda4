"""What a model returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from svito_dist.arrays import Floats, Ints
from svito_dist.covariance.labels import Labels, axis_labels, positions
from svito_dist.covariance.linalg import add_product
from svito_dist.covariance.residuals import Blocks, Residual, Sparse
from svito_dist.errors import DataError


@dataclass(frozen=True, eq=False)
class Forecast:
    """A covariance in factor form: `loadings @ factor_covariance @ loadings.T + residual`.

    Either the factors or the residual may be absent. Unless the residual is dense, a backtest scores and optimises the
    forecast without forming an (assets, assets) matrix, which is what makes thousands of assets quick.

    Plain arrays are in the order of `history.assets`. Parts from pandas, polars, Arrow or xarray are matched by their
    labels, to each other and to those assets.

    Args:
        loadings: (assets, factors).
        factor_covariance: (factors, factors), symmetric.
        residual: The specific variances, (assets,); a dense (assets, assets) matrix; `Blocks`; or a SciPy sparse
            matrix.
        factors: The number of factors to record in the results.
        lags: The number of lags to record in the results.
        fallbacks: Each way in which the model could not do what its settings ask. The day is marked "fell back".
        fit: The fitted model, for inspection.
        assets: The name of each row, where the parts have no labels and another order than `history.assets`.

    Raises:
        DataError: If the shapes or the labels do not fit each other.
    """

    loadings: Floats | None = None
    factor_covariance: Floats | None = None
    residual: Any = None
    factors: int = 0
    lags: int = 0
    fallbacks: tuple[str, ...] = ()
    fit: Any = None
    assets: Sequence[str] | None = None
    _partly_labelled: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        labels = {name: axis_labels(getattr(self, name)) for name in ("loadings", "factor_covariance", "residual")}
        for name in labels:
            object.__setattr__(self, name, _as_numbers(name, getattr(self, name)))
        self._check_shapes()
        self._match_labels(labels)

    def aligned(self, assets: Sequence[str]) -> Self:
        """The forecast of these assets, in their order. One without labels is taken to be in that order already."""
        if self.assets is None or tuple(self.assets) == tuple(assets):
            return self
        order = positions(tuple(self.assets), assets, "the forecast")
        if self._partly_labelled:
            raise DataError(
                "Only one of the loadings and the residual has labels, and they are not in the order of "
                "history.assets, so the order of the other is unknown. Label both."
            )
        loadings = None if self.loadings is None else self.loadings[order]
        return replace(self, loadings=loadings, residual=_subset(self.residual, order), assets=assets)

    @property
    def n_assets(self) -> int:
        return len(self.loadings) if self.loadings is not None else _shape(self.residual)[0]

    @property
    def factor_parts(self) -> tuple[Floats, Floats]:
        """The loadings and the factor covariance, with no columns if there are no factors."""
        if self.loadings is None or self.factor_covariance is None:
            return np.zeros((self.n_assets, 0)), np.zeros((0, 0))
        return self.loadings, self.factor_covariance

    @cached_property
    def structured_residual(self) -> Residual | None:
        """The residual with its algebra, or None if it is dense."""
        if self.residual is None:
            return Blocks(np.zeros(self.n_assets))
        if isinstance(self.residual, np.ndarray):
            return Blocks(self.residual) if self.residual.ndim == 1 else None
        return self.residual if isinstance(self.residual, Residual) else Sparse(self.residual)

    def matrix(self) -> Floats:
        """A new dense (assets, assets) matrix."""
        residual = self.structured_residual
        matrix = np.array(self.residual, order="C") if residual is None else residual.matrix()
        loadings, factor_covariance = self.factor_parts
        if loadings.size:
            add_product(matrix, loadings @ factor_covariance, loadings)
        return matrix

    def is_symmetric(self, tolerance: float = 1e-8) -> bool:
        """Whether each part equals its transpose, to this share of its largest entry."""
        residual = self.structured_residual
        parts = [self.factor_parts[1], self.residual if residual is None else residual.to_sparse()]
        return not any(part.size and abs(part - part.T).max() > tolerance * abs(part).max() for part in parts)

    def _match_labels(self, labels: dict[str, tuple[Labels | None, Labels | None]]) -> None:
        """Put all parts in one order of assets and of factors: that of the first axis that names them."""
        (rows, factors), residual = labels["loadings"], labels["residual"][0] or labels["residual"][1]
        assets = rows or residual if self.assets is None else tuple(map(str, self.assets))
        if assets is not None and len(assets) != self.n_assets:
            raise DataError(f"The forecast has {self.n_assets} assets, and {len(assets)} names for them.")
        if self.assets is None and self.loadings is not None and self.residual is not None:
            object.__setattr__(self, "_partly_labelled", (rows is None) != (residual is None))
        object.__setattr__(self, "assets", assets)
        if rows and assets and self.loadings is not None:
            object.__setattr__(self, "loadings", self.loadings[positions(rows, assets, "the loadings")])
        for name, order in (("factor_covariance", factors), ("residual", assets)):
            part, (down, across) = getattr(self, name), labels[name]
            # A square matrix that is labelled on one side has the same order on the other.
            for axis, found in enumerate((down or across, across or down)):
                if found and axis < part.ndim:
                    part = part.take(positions(found, order or down or found, f"the {name}"), axis)
            object.__setattr__(self, name, part)

    def _check_shapes(self) -> None:
        if (self.loadings is None) != (self.factor_covariance is None):
            raise DataError("A Forecast takes loadings and factor_covariance together. Use np.eye for unit factors.")
        if self.loadings is None and self.residual is None:
            raise DataError("A Forecast needs loadings with a factor_covariance, a residual, or both.")
        if self.loadings is not None:
            if self.loadings.ndim != 2:
                raise DataError(f"The loadings have shape {self.loadings.shape}, and must be (assets, factors).")
            if (shape := _shape(self.factor_covariance)) != self.loadings.shape[1:] * 2:
                raise DataError(
                    f"The loadings have shape {self.loadings.shape}, which is (assets, factors), so factor_covariance "
                    f"must have shape {self.loadings.shape[1:] * 2}, and not {shape}."
                )
        if self.residual is not None:
            shape = _shape(self.residual)
            if len(shape) not in (1, 2) or shape[0] != shape[-1]:
                raise DataError(f"The residual has shape {shape}, and must be (assets,) or (assets, assets).")
            if shape[0] != self.n_assets:
                raise DataError(f"The loadings have {self.n_assets} assets, and the residual has {shape[0]}.")


def _as_numbers(name: str, part: Any) -> Any:
    if part is None or isinstance(part, Sparse):
        return part
    if isinstance(part, Blocks):
        return part.checked()
    if sparse.issparse(part):
        if name != "residual" or part.ndim != 2:
            return np.asarray(part.toarray(), dtype=float)
        array = sparse.csr_array(part, dtype=float, copy=True)
        array.sum_duplicates()
        return array
    try:
        return np.asarray(part, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"A Forecast's {name} must be an array of numbers: {str(error)[:200]}") from None


def _subset(residual: Any, order: Ints) -> Any:
    if residual is None:
        return None
    if isinstance(residual, Residual):
        return residual.subset(order)
    return residual[order] if residual.ndim == 1 else residual[order][:, order]


def _shape(part: Any) -> tuple[int, ...]:
    return (len(part),) * 2 if isinstance(part, Residual) else tuple(part.shape)
