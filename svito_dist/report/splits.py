"""Suspected splits and other doubtful moves, and how much the portfolios' returns rest on them."""

import dask
import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.report.blocks import MISSING, Block, Paragraph, Table, counted, number
from svito_dist.scoring.evaluation import Evaluation

_TAKEN_AS = {"suspected_split": "split", "unit_change": "new units", "jump": "real"}
_SHOWN = 25
_DAYS_READ = 250
"""Of weights, which for a whole study may be many gigabytes."""


def guessed_returns(results: xr.Dataset, scores: Evaluation) -> pd.DataFrame:
    """A row for each doubtful move, with the `model` that held most of it at the headline exposure, its `weight`, and
    the `effect` on that day's return if the guess is wrong. The largest effect comes first; NaN is not looked up.
    """
    splits = pd.DataFrame(results.attrs["suspected_splits"], columns=["day", "asset", "overnight", "kind"])
    splits["kind"] = [kind if kind in _TAKEN_AS else "suspected_split" for kind in splits["kind"]]
    splits = splits.assign(model="", weight=np.nan).sort_values("day", ascending=False, ignore_index=True)
    place = {"model": scores.models, "exposure": scores.headline_exposure}
    place |= {"trading": scores.trading} if scores.trading else {}
    known = splits["asset"].isin(results.indexes["asset"]) & pd.to_datetime(splits["day"]).isin(results.indexes["day"])
    if "guessed_weight" in results:
        held = (results["guessed_weight"].sel(place) > 0).any("model").to_series()
        splits.loc[pd.to_datetime(splits["day"]).isin(held.index[~held]), "weight"] = 0.0
        known &= splits["weight"].isna()
    for day, moves in list(splits[known].groupby("day", sort=False))[: _DAYS_READ if scores.models else 0]:
        stored = results["weights"].sel(day=day).compute(scheduler=dask.get)
        weights = np.nan_to_num(stored.sel(place).sel(asset=list(moves["asset"])))
        most = np.abs(weights).argmax(axis=0)
        splits.loc[moves.index, "model"] = np.array(scores.models, dtype=object)[most]
        splits.loc[moves.index, "weight"] = weights[most, np.arange(len(most))]
    splits["effect"] = splits["weight"] * np.expm1(splits["overnight"].astype(float))
    splits.loc[splits["kind"] == "jump", "effect"] *= -1
    return splits.sort_values("effect", key=np.abs, ascending=False, kind="stable")


def split_blocks(guessed: pd.DataFrame) -> list[Block]:
    if guessed.empty:
        return [Paragraph("No overnight move looks like an unadjusted split.")]
    text = (
        f"{counted(len(guessed), 'large move')} had to be judged without a list of corporate actions. Returns count "
        "one taken as a split or as new units as 0, so a real move may be missing from the returns and drawdowns "
        "above. To replace the guesses, give svito cube the real splits with --actions."
    )
    rows = [
        [split.asset, split.day, number(np.exp(split.overnight), ".3f"), _TAKEN_AS[split.kind]]
        + ([split.model, f"{split.weight:.2%}", f"{split.effect:+.2%}"] if abs(split.weight) > 0 else [MISSING] * 3)
        for split in guessed[:_SHOWN].itertuples()
    ]
    caption = "The last column is what that day's return lacks if the guess is wrong."
    if len(guessed) > _SHOWN:
        caption += f" These {_SHOWN} matter most. The results' suspected_splits attribute has them all."
    if guessed["weight"].isna().any():
        caption += f" Holdings were looked up for {_DAYS_READ} days at most."
    columns = ["Asset", "Day", "Price ratio", "Taken as", "Held most by", "Weight", "Effect if wrong"]
    folded = "" if (guessed["weight"] != 0).any() else "None of them was held"
    return [
        Paragraph(text, tone="plain" if folded else "warn"),
        Table(columns, rows, caption, folded=folded, stacked=True),
    ]
