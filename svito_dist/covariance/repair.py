"""The one repair that every forecast passes, to leave it positive definite and with its changes on record."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from svito_dist.arrays import Floats, Ints
from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.forms import Covariance, DenseCovariance, FactorCovariance
from svito_dist.covariance.linalg import add_product, fixed_start, rescale, submatrix
from svito_dist.covariance.residuals import Blocks
from svito_dist.errors import NumericalError

# Both are eigenvalues of the correlation matrix. A forecast whose smallest is above SAFE passes unchanged. A repair
# goes well beyond that, or the optimiser would pile into the directions that the forecast knows nothing about.
SAFE = 1e-3
FLOOR = 0.05
# Woodbury's identity divides by the residual. Under this share of an asset's variance it would lose too many digits.
_SINGULAR = 1e-6
_DENSE_UP_TO = 200


def ensure_positive_definite(forecast: Forecast, typical: Floats) -> Covariance:
    """Repair as little as will do: first the factor matrix, then single variances, then the residual's eigenvalues.

    `typical` holds each asset's usual variance. The repairs are the same whatever the form of the residual.
    """
    repairs = []
    if forecast.factor_covariance is not None and forecast.factor_covariance.size:
        _require_finite(forecast.factor_covariance)
        values, vectors = np.linalg.eigh(forecast.factor_covariance)
        if values[0] < -1e-12 * values[-1]:
            forecast = replace(forecast, factor_covariance=(vectors * np.maximum(values, 0)) @ vectors.T)
            repairs.append("negative eigenvalues of the factor matrix set to 0")

    covariance = as_covariance(forecast)
    variances = covariance.variances.copy()
    typical = np.where(typical > 0, typical, np.median(np.abs(variances)))
    if (tiny := variances <= SAFE * typical).any():
        variances[tiny] = FLOOR * typical[tiny]
        covariance = _with_variances(covariance, variances)
        repairs.append("a variance near or below 0 raised")
    if not (variances > 0).all():
        raise NumericalError("the forecast has no variance")

    deviations = np.sqrt(variances)
    safe = _if_safe(covariance, deviations)
    if safe is None:
        del covariance
        safe = as_covariance(_floored(forecast, deviations))
        repairs.append(f"singular or indefinite: correlation eigenvalues raised to {FLOOR}")
        if not _factorizes(safe):
            raise NumericalError("the forecast could not be made positive definite")
    object.__setattr__(safe, "repairs", tuple(repairs))  # A copy would lose the factorization.
    return safe


def as_covariance(forecast: Forecast) -> DenseCovariance | FactorCovariance:
    """The forecast as it is, untested, in the form that is quicker to work with."""
    (loadings, factor_covariance), residual = forecast.factor_parts, forecast.structured_residual
    if residual is None or forecast.n_assets <= max(_DENSE_UP_TO, len(factor_covariance)):
        matrix = forecast.matrix()
        _require_finite(matrix)
        return DenseCovariance(loadings, factor_covariance, (), matrix, residual)
    covariance = FactorCovariance(loadings, factor_covariance, (), residual)
    _require_finite(covariance.variances + residual.sum_of_squares())
    return covariance


def suits_woodbury(covariance: FactorCovariance) -> bool:
    """Whether the residual is positive definite on its own, by a margin."""
    factors = covariance.residual_factors
    return factors is not None and bool((factors.pivots > _SINGULAR * covariance.variances).all())


def _require_finite(matrix: Floats) -> None:
    if not np.isfinite(matrix.sum()):
        raise NumericalError("the forecast holds NaN or infinity")


def _factorizes(covariance: Covariance) -> bool:
    try:
        return bool(np.isfinite(covariance.log_determinant))
    except NumericalError:
        return False


def _with_variances(
    covariance: DenseCovariance | FactorCovariance, variances: Floats
) -> DenseCovariance | FactorCovariance:
    extra = variances - covariance.variances
    if isinstance(covariance, FactorCovariance):
        return replace(covariance, structured=covariance.structured.plus_diagonal(extra))
    np.fill_diagonal(covariance.whole, variances)
    residual = covariance.structured
    return covariance if residual is None else replace(covariance, structured=residual.plus_diagonal(extra))


def _if_safe(covariance: Covariance, deviations: Floats) -> Covariance | None:
    """The covariance in a form that can be solved with, if its correlation matrix has no eigenvalue under SAFE."""
    if isinstance(covariance, FactorCovariance) and not suits_woodbury(covariance):
        if _has_riskless_portfolio(covariance, deviations):
            return None
        # The factors may cover all that the residual lacks, and only the whole matrix can tell.
        parts = covariance.loadings, covariance.factor_covariance
        covariance = DenseCovariance(*parts, (), covariance.matrix(), covariance.structured)
    return covariance if _factorizes(covariance) and _smallest_eigenvalue(covariance, deviations) >= SAFE else None


def _smallest_eigenvalue(covariance: Covariance, deviations: Floats) -> float:
    """Of the correlation matrix, by inverse iteration: sharp when it stands apart, which is when it matters."""
    vector = fixed_start(len(covariance))
    for _ in range(6):
        vector = deviations * covariance.solve(vector * deviations / np.linalg.norm(vector))
    return float(1 / np.linalg.norm(vector))


def _has_riskless_portfolio(covariance: FactorCovariance, deviations: Floats) -> bool:
    """Whether some mix of the directions in which the residual is singular has no factor risk either."""
    blocks = covariance.structured.to_blocks()
    exposures, shares = covariance.root / deviations[:, None], blocks.variances / deviations**2
    for index, matrix in blocks.whole_blocks():
        shares[index], vectors = eigh(rescale(matrix, 1 / deviations[index]), driver="evd", check_finite=False)
        exposures[index] = vectors.T @ exposures[index]
    # One direction more than there are factors is enough to cancel them all.
    lowest = np.argsort(shares)[: exposures.shape[1] + 1]
    return bool(
        np.linalg.eigvalsh(exposures[lowest] @ exposures[lowest].T + np.diag(shares[lowest]))[0] < 2 * _SINGULAR
    )


def _floored(forecast: Forecast, deviations: Floats) -> Forecast:
    """A forecast whose eigenvalues, on the scale of `deviations`, are at least FLOOR."""
    if forecast.residual is None:
        loadings, factor_covariance = forecast.factor_parts
        basis, triangle = np.linalg.qr(loadings / deviations[:, None])
        values, vectors = np.linalg.eigh(triangle @ factor_covariance @ triangle.T)
        directions = deviations[:, None] * (basis @ vectors)
        return Forecast(directions, np.diag(np.maximum(values - FLOOR, 0)), FLOOR * deviations**2)

    if forecast.structured_residual is not None:
        blocks = forecast.structured_residual.to_blocks()
        matrices = [_floor(matrix, deviations[index]) for index, matrix in blocks.whole_blocks()]
        diagonal = np.where(blocks.linked, 0, np.maximum(blocks.diagonal, FLOOR * deviations**2))
        return replace(forecast, residual=Blocks(diagonal, blocks.members, matrices))

    residual = np.array(forecast.residual, order="C")
    for index in _connected(residual):
        if len(index) == len(residual):
            _floor(residual, deviations)
        else:
            residual[index[:, None], index] = _floor(submatrix(residual, index), deviations[index])
    return replace(forecast, residual=residual)


def _floor(matrix: Floats, deviations: Floats) -> Floats:
    """Raise the eigenvalues to FLOOR on the scale of `deviations`, in place."""
    values, vectors = eigh(matrix / deviations / deviations[:, None], driver="evd", check_finite=False)
    if (low := values < FLOOR).any():
        directions = deviations[:, None] * vectors[:, low]
        add_product(matrix, directions * (FLOOR - values[low]), directions)
    return matrix


def _connected(matrix: Floats) -> list[Ints]:
    """The groups of assets that non-zero entries connect. Sector blocks are far cheaper to decompose one by one."""
    linked = matrix != 0
    unseen = np.ones(len(matrix), dtype=bool)
    blocks = []
    while unseen.any():
        frontier = np.array([unseen.argmax()])
        members = []
        while len(frontier):
            unseen[frontier] = False
            members.append(frontier)
            frontier = np.flatnonzero(linked[frontier].any(axis=0) & unseen)
        blocks.append(np.sort(np.concatenate(members)))
    return blocks
