"""The suspected splits, and how much the portfolios' returns rest on them."""

import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.report.blocks import MISSING, Block, Paragraph, Table, counted, number
from svito_dist.scoring.evaluation import Evaluation

_SHOWN = 25
_DAYS_READ = 250
"""Of weights, which for a whole study may be many gigabytes."""


def guessed_returns(results: xr.Dataset, scores: Evaluation) -> pd.DataFrame:
    """A row for each suspected split, with the `model` that held most of it at the headline exposure, its `weight`, and
    the `effect` on that day's return had the move been real. The largest effect comes first; NaN is not looked up.
    """
    left_out = [split for split in results.attrs["suspected_splits"] if split.get("kind") != "jump"]
    splits = pd.DataFrame(left_out, columns=["day", "asset", "overnight"])
    splits = splits.assign(model="", weight=np.nan).sort_values("day", ascending=False, ignore_index=True)
    place = {"model": scores.models, "exposure": scores.headline_exposure}
    place |= {"trading": scores.trading} if scores.trading else {}
    known = splits["asset"].isin(results.indexes["asset"]) & pd.to_datetime(splits["day"]).isin(results.indexes["day"])
    if "guessed_weight" in results:
        held = (results["guessed_weight"].sel(place) > 0).any("model").to_series()
        splits.loc[pd.to_datetime(splits["day"]).isin(held.index[~held]), "weight"] = 0.0
        known &= splits["weight"].isna()
    for day, moves in list(splits[known].groupby("day", sort=False))[: _DAYS_READ if scores.models else 0]:
        weights = np.nan_to_num(results["weights"].sel(day=day).compute().sel(place).sel(asset=list(moves["asset"])))
        most = np.abs(weights).argmax(axis=0)
        splits.loc[moves.index, "model"] = np.array(scores.models, dtype=object)[most]
        splits.loc[moves.index, "weight"] = weights[most, np.arange(len(most))]
    splits["effect"] = splits["weight"] * np.expm1(splits["overnight"].astype(float))
    return splits.sort_values("effect", key=np.abs, ascending=False, kind="stable")


def split_blocks(guessed: pd.DataFrame) -> list[Block]:
    if guessed.empty:
        return [Paragraph("No overnight move looks like an unadjusted split.")]
    text = (
        f"{counted(len(guessed), 'overnight move')} looked like an unadjusted split. Portfolio returns count each as "
        "0, so one that was a real move is missing from the returns and drawdowns above. To replace the guesses, give "
        "svito cube the real splits with --actions."
    )
    rows = [
        [split.asset, split.day, number(np.exp(split.overnight), ".3f")]
        + ([split.model, f"{split.weight:.2%}", f"{split.effect:+.2%}"] if abs(split.weight) > 0 else [MISSING] * 3)
        for split in guessed[:_SHOWN].itertuples()
    ]
    caption = "The last column is what that day's return lacks if the move was real."
    if len(guessed) > _SHOWN:
        caption += f" These {_SHOWN} matter most. The results' suspected_splits attribute has them all."
    if guessed["weight"].isna().any():
        caption += f" Holdings were looked up for {_DAYS_READ} days at most."
    columns = ["Asset", "Day", "Open / close before", "Held most by", "Weight", "Effect if real"]
    return [Paragraph(text, tone="warn"), Table(columns, rows, caption, stacked=True)]
