"""The paper's simulation study (section 5.1), with its repeats spread over the cluster."""

import json
import logging
from dataclasses import dataclass
from typing import Any

import pandas as pd

from svito_dist.config.base import PathLike, fingerprint
from svito_dist.config.compute import Compute
from svito_dist.config.replication import ReplicateSettings
from svito_dist.engine.executor import Job, open_executor
from svito_dist.engine.progress import raise_if_cancelled
from svito_dist.pipelines.output import Output
from svito_dist.pipelines.resume import find_due
from svito_dist.report.replication import replication_page
from svito_dist.simulation import published
from svito_dist.simulation.paper_market import PaperMarket
from svito_dist.simulation.repeat import FORECAST, Error, score_path
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked

log = logging.getLogger(__name__)

_OUTPUTS = ("repeats", "forecast_errors.csv", "parameter_errors.csv", "report.html")


@dataclass(frozen=True)
class Replication:
    """The two tables as they are written to CSV, and where the report is."""

    forecast_errors: pd.DataFrame
    parameter_errors: pd.DataFrame
    report: Location


def replicate(out: PathLike | Location, *, overwrite: bool = False, **values: Any) -> Replication:
    """Write forecast_errors.csv, parameter_errors.csv and report.html to `out`. Finished repeats are kept.

    `values` are the fields of ReplicateSettings and of Compute.
    """
    folder, compute = Location.of(out), Compute.among(values)
    settings = ReplicateSettings.parse({key: value for key, value in values.items() if key not in Compute.model_fields})
    identity, contents = settings.model_dump(mode="json", exclude={"repeats"}), [folder / name for name in _OUTPUTS]
    with locked(folder):
        output = Output.claim(folder / "replication.json", contents, identity, settings.defaults(), overwrite=overwrite)
        return _write_tables(folder, _mean_errors(_all_errors(output, settings, compute), settings), settings)


def _all_errors(output: Output, settings: ReplicateSettings, compute: Compute) -> pd.DataFrame:
    """A row for each Error of each path, with its bars. Paths without a sound record are run."""
    records, token = output.manifest.parent / "repeats", fingerprint(output.identity)
    paths = {f"{bars}-{repeat}.json": (bars, repeat) for repeat in range(settings.repeats) for bars in settings.bars}
    stored = {} if output.overwrite else dict(zip(paths, records.read_many(list(paths)), strict=True))
    found = {name: _decode(record, token) for name, record in stored.items() if record is not None}
    due = find_due(
        dict.fromkeys(paths), dict.fromkeys(found), damaged=lambda kept: (n for n in kept if not found[n]), unit="path"
    )
    if due:
        days, assets = settings.days[-1], settings.assets
        with open_executor(compute, seconds=len(due) * days * (0.01 + 1e-6 * assets * settings.bars[-1])) as executor:
            memory = 8 * assets * (assets * (days + 30) + 10 * settings.bars[-1])
            executor.check(locations=[records.parent], memory=memory)
            output.begin()
            jobs = [Job((records / name, settings, *paths[name], token), days) for name in due]
            found.update(zip(due, executor.map("replicate", _run_path, jobs, token=token), strict=True))
    return pd.concat([pd.DataFrame(found[name]).assign(bars=bars) for name, (bars, _) in paths.items()])


def _run_path(file: Location, settings: ReplicateSettings, bars: int, repeat: int, token: str) -> list[Error]:
    market = PaperMarket(settings.assets, bars, (settings.seed, bars, repeat))
    errors = score_path(market, settings.days, settings.forecasters())
    record = {"check": fingerprint(token, errors), "errors": errors}
    raise_if_cancelled()  # Ends the task if its run is over, before it can write into the next one.
    file.write_bytes(json.dumps(record).encode())
    return errors


def _decode(content: bytes, token: str) -> list[Error]:
    """Nothing for a record that is damaged or from other settings, so that its path is run again."""
    try:
        record = json.loads(content)
        intact = record["check"] == fingerprint(token, record["errors"])
    except (ValueError, KeyError, TypeError):
        return []
    return [Error(*row) for row in record["errors"]] if intact else []


def _mean_errors(errors: pd.DataFrame, settings: ReplicateSettings) -> pd.DataFrame:
    """A row for each days, bars, model, quantity and metric, with mean, se, paper and the repeats that fell back."""
    groups = errors.groupby(["days", "bars", "model", "quantity", "metric"], sort=False)
    means = pd.DataFrame(
        {
            # A repeat that gave NaN must show in its cell, and not drop out of the mean.
            "mean": groups["value"].sum(min_count=settings.repeats) / settings.repeats,
            "se": groups["value"].sem(),
            "fell_back": groups["fell_back"].sum(),
        }
    )
    comparable = settings.assets == published.ASSETS
    means["paper"] = [published.published_error(*key) if comparable else float("nan") for key in means.index]
    return means.reset_index().sort_values(["days", "bars"], kind="stable", ignore_index=True)


def _write_tables(folder: Location, means: pd.DataFrame, settings: ReplicateSettings) -> Replication:
    figures, of_forecast = ["metric", "mean", "se", "paper"], means["quantity"] == FORECAST
    forecasts = means.loc[of_forecast, ["days", "bars", "model", *figures]].reset_index(drop=True)
    parameters = means.loc[~of_forecast, ["days", "bars", "model", "quantity", *figures]].reset_index(drop=True)
    parameters = parameters.rename(columns={"quantity": "parameter"})
    fallbacks = means.drop_duplicates(["days", "bars", "model"]).groupby("model")["fell_back"].sum()
    fits = settings.repeats * len(settings.days) * len(settings.bars)
    notes = [f"{model} fell back or did not converge in {n} of {fits} fits." for model, n in fallbacks.items() if n]
    for note in notes:
        log.warning("%s Their errors are counted.", note)
    page = replication_page(
        forecasts, parameters, assets=settings.assets, repeats=settings.repeats, seed=settings.seed, notes=notes
    )
    (folder / "forecast_errors.csv").write_bytes(forecasts.to_csv(index=False).encode())
    (folder / "parameter_errors.csv").write_bytes(parameters.to_csv(index=False).encode())
    (folder / "report.html").write_bytes(page.encode())
    return Replication(forecasts, parameters, folder / "report.html")
