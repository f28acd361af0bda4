"""Every variable of a cube, declared once."""

from math import nan

from svito_dist.storage.layout import Variable
from svito_dist.storage.store import Kind

DENSE_LIMIT = 2 * 2**30
_BY_ASSET = ("day", "asset")

_VARIABLES = [
    Variable("day", ("day",), "int64", "trading day"),
    Variable("asset", ("asset",), "str", "asset", ""),
    Variable("asset_i", ("asset_i",), "str", "asset of a row", ""),
    Variable("asset_j", ("asset_j",), "str", "asset of a column", ""),
    Variable("reason", ("reason",), "str", "why input rows were dropped", ""),
    Variable("root", ("day", "component", "asset"), "float64", "the matrix is root.T @ diag(sign) @ root", daily=True),
    Variable("sign", ("day", "component"), "float64", "sign of a row of the root; 0 pads", daily=True),
    Variable("covariance", ("day", "asset_i", "asset_j"), "float64", "open-to-close covariance", nan, daily=True),
    Variable("traded", _BY_ASSET, "bool", "the asset has usable prices", False, daily=True),
    Variable("open_to_close", _BY_ASSET, "float64", "log return within the day", nan, daily=True),
    Variable("overnight", _BY_ASSET, "float64", "log return since the last traded close", nan, daily=True),
    Variable("suspected_split", _BY_ASSET, "bool", "the overnight move looks like a split", False, daily=True),
    Variable("bars", ("day",), "int64", "number of intraday returns"),
    Variable("sector", ("asset",), "str", "sector; empty if unknown", ""),
    Variable("days_covered", ("asset",), "int64", "days traded"),
    Variable("stale_share", ("asset",), "float64", "share of bars without a new price, on the days traded", nan),
    Variable("dropped_rows", ("asset", "reason"), "int64", "input rows dropped"),
]
CUBE = Kind("cube", "`svito cube` or `svito import`", {variable.name: variable for variable in _VARIABLES})

DAY_VARIABLES = ["root", "sign", "traded", "open_to_close"]
OVERNIGHT_VARIABLES = ["overnight", "suspected_split"]


def computed_variables(dense: bool) -> list[str]:
    """What a worker writes for a day. The overnight variables follow when the cube is finished."""
    return [*DAY_VARIABLES, "covariance"] if dense else DAY_VARIABLES
