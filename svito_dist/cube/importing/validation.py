"""A first pass over all matrices, so that bad input is refused before the output is touched."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Bools, Dates, Floats
from svito_dist.config.importing import RETURN_SCALE, ImportSettings
from svito_dist.cube.entries import labelled_digest
from svito_dist.cube.importing.reading import Labelled
from svito_dist.cube.importing.roots import Checked, is_indefinite
from svito_dist.errors import DataError

# Typical daily volatilities, as decimals, outside which the units are in doubt.
_QUIETEST, _WILDEST = 5e-4, 0.15
_RETURNS_MISMATCH = 25.0


@dataclass(frozen=True)
class MatrixSummary:
    """About one day. `volatility` is the median over the traded assets, in the input's units."""

    digest: str
    traded: Bools
    flat: int
    volatility: float
    unit_diagonal: bool
    indefinite: bool

    @classmethod
    def of(cls, checked: Checked, assets: Sequence[str]) -> "MatrixSummary":
        names = [assets[index] for index in np.flatnonzero(checked.traded).tolist()]
        by_name = checked.block[np.argsort(names)] if names else checked.block
        variances = np.abs(np.diag(checked.block))
        return cls(
            labelled_digest(names, np.ones(len(names), bool), [by_name]),
            checked.traded,
            checked.flat,
            float(np.sqrt(np.median(variances))) if names else np.nan,
            len(names) > 1 and np.allclose(variances, 1, rtol=1e-9),
            is_indefinite(checked.block),
        )


@dataclass(frozen=True)
class ImportPlan:
    """The cube's days in order: the input's row, the digest and the returns (NaN where unknown) of each."""

    days: Dates
    rows: list[int]
    digests: list[str]
    returns: Floats
    notes: list[str]


def plan_days(labelled: Labelled, summaries: Sequence[MatrixSummary], settings: ImportSettings) -> ImportPlan:
    rows, notes = _usable_rows(labelled, summaries)
    kept = [summaries[row] for row in rows]
    if all(summary.unit_diagonal for summary in kept):
        raise DataError(f"{labelled.source} holds correlations: every variance is 1. Give covariances.")
    if flat := sum(summary.flat for summary in kept):
        notes.append(f"Variances of 0 count as not traded: {flat:,} of them.")
    if indefinite := [labelled.days[row] for row in rows if summaries[row].indefinite]:
        done = "Their negative eigenvalues are set to 0" if settings.projection else "They are kept; see --projection"
        notes.append(
            f"Matrices that are not positive semi-definite: {len(indefinite):,}, from {indefinite[0]}. {done}."
        )
    volatility = RETURN_SCALE[settings.units] * float(np.median([summary.volatility for summary in kept]))
    if not _QUIETEST < volatility < _WILDEST:
        other = "percent" if volatility > _QUIETEST else "decimal"
        hint = f"pass --units {other} --overwrite" if other != settings.units else "rescale them"
        notes.append(
            f"Check the units: as {settings.units}, the typical asset moves {volatility:.2%} a day. Matrices must be "
            f"daily, not annualised. If that figure is wrong, so is every risk: {hint}."
        )

    traded = np.array([summary.traded for summary in kept])
    returns = np.full(traded.shape, np.nan)
    if labelled.returns is not None:
        # A holder has a return from close to close even on a day without a matrix.
        known = traded | (settings.return_period == "close-to-close")
        returns[known] = labelled.returns[rows][known]
        notes += _check_returns(returns, traded, volatility, labelled, settings)
    digests = [
        labelled_digest(labelled.assets, np.isfinite(day), [day], summary.digest)
        for day, summary in zip(returns, kept, strict=True)
    ]
    return ImportPlan(labelled.days[rows], rows, digests, returns, [*labelled.notes, *notes])


def _usable_rows(labelled: Labelled, summaries: Sequence[MatrixSummary]) -> tuple[list[int], list[str]]:
    first: dict[np.datetime64, int] = {}
    empty, repeated = [], []
    for row, (day, summary) in enumerate(zip(labelled.days, summaries, strict=True)):
        if not summary.traded.any():
            empty.append(day)
        elif (earlier := first.setdefault(day, row)) != row:
            if summaries[earlier].digest != summary.digest:
                raise DataError(f"{labelled.source} has two different matrices for {day}. Keep one a day.")
            repeated.append(day)
    if not first:
        raise DataError(f"{labelled.source} has no day on which any asset has a variance. Check the file.")
    left_out = [(empty, "on which nothing traded"), (repeated, "that repeat an earlier one exactly")]
    notes = [f"Left out days {why}: {len(days):,}, from {min(days)}." for days, why in left_out if days]
    return [first[day] for day in sorted(first)], notes


def _check_returns(
    returns: Floats, traded: Bools, volatility: float, labelled: Labelled, settings: ImportSettings
) -> list[str]:
    sizes = np.abs(returns[np.nan_to_num(returns) != 0])
    # The median size of a normal draw is two thirds of its standard deviation.
    ratio = np.median(sizes) / (0.67 * volatility) if len(sizes) else 1.0
    if settings.return_units is None and not 1 / _RETURNS_MISMATCH < ratio < _RETURNS_MISMATCH:
        raise DataError(
            f"The returns in {settings.returns} are {ratio:.3g} times the size that the matrices imply. Give daily log "
            "returns, not prices, and say --return-units decimal or percent if they differ from the matrices' units."
        )
    missing = np.argwhere(traded & np.isnan(returns))
    if len(missing) == 0:
        return []
    return [f"Returns are missing for {len(missing):,} traded asset-days, first for {labelled.assets[missing[0, 1]]}."]
