"""What a stored day was computed from, part by part, so that a rerun can tell what has changed."""

from typing import NamedTuple, Self

import numpy as np

from svito_dist.config.base import fingerprint
from svito_dist.prices import sampling
from svito_dist.prices.hours import Session
from svito_dist.realized import daily


class Method(NamedTuple):
    """How every day of a cube is computed."""

    grid: sampling.Grid
    estimator: str
    projection: bool
    paper_scale: bool

    def revisions(self) -> dict[str, int]:
        return {"sampling": sampling.REVISION, self.estimator: daily.REVISIONS[self.estimator]}


class DayDigest(NamedTuple):
    """Only values go in, and no name of a class, other setting or version of the package."""

    rows: str
    grid: str = ""  # the session, and how it is sampled and estimated
    revisions: str = ""  # of the methods that are past their first
    measures: str = ""  # what only the variables beside the matrix depend on

    @classmethod
    def of(cls, record: np.void, session: Session, method: Method) -> Self:
        grid, spacing = method.grid, method.grid.spacing
        how = grid.interval, spacing.step, int(spacing.style), grid.refresh
        return cls(
            rows_digest(record),
            fingerprint(session, how, method.estimator, method.projection, method.paper_scale),
            revisions_text(method.revisions()),
            fingerprint(int(record["volumes"]), sampling.MEASURES_REVISION),
        )

    @classmethod
    def parse(cls, text: str) -> Self:
        return cls(*text.split("-"))

    def __str__(self) -> str:
        return "-".join(self).rstrip("-")

    @property
    def of_matrix(self) -> Self:
        return self._replace(measures="")

    def revised_methods(self, other: Self) -> list[str]:
        changed = set(self.revisions.split()) ^ set(other.revisions.split())
        return sorted({entry.partition("=")[0] for entry in changed})


def rows_digest(record: np.void) -> str:
    return fingerprint(int(record["digest"]), int(record["rows"]))


def revisions_text(revisions: dict[str, int]) -> str:
    return " ".join(f"{name}={number}" for name, number in sorted(revisions.items()) if number != 1)


def first_release_grid(session: Session, method: Method) -> str:
    """`DayDigest.grid` as the first release stored it: a hash of this very text, whatever our classes are called."""
    grid, style = method.grid, int(method.grid.spacing.style)
    text = (
        f"Method(grid=Grid(interval={grid.interval}, spacing=Spacing(step={grid.spacing.step}, "
        f"style=<Style.{('PRICE', 'TRADE', 'START_BAR', 'END_BAR')[style]}: {style}>), refresh={grid.refresh}), "
        f"estimator='{method.estimator}', projection={method.projection}, paper_scale={method.paper_scale})"
    )
    return fingerprint(fingerprint(text), session)
