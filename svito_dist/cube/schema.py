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
    Variable("close_to_close", _BY_ASSET, "float64", "log return since the last close, as imported", nan, daily=True),
    Variable("close", _BY_ASSET, "float64", "last price, as given", nan, daily=True),
    Variable("traded_value", _BY_ASSET, "float64", "price times volume", nan, daily=True),
    Variable("coverage", _BY_ASSET, "float64", "share of the session that the prices span", daily=True),
    Variable("stale", _BY_ASSET, "float64", "share of bars without a new price", nan, daily=True),
    Variable("partial", _BY_ASSET, "bool", "the day was only partly seen", False, daily=True),
    Variable("unit_change", _BY_ASSET, "float64", "log move within the day taken for a change of units", daily=True),
    Variable("jump", _BY_ASSET, "float64", "suspect log move that was kept as a return", daily=True),
    Variable("bars", ("day",), "int64", "number of intraday returns"),
    Variable("sector", ("asset",), "str", "sector; empty if unknown", ""),
    Variable("days_covered", ("asset",), "int64", "days traded"),
    Variable("stale_share", ("asset",), "float64", "share of bars without a new price, on the days traded", nan),
    Variable("dropped_rows", ("asset", "reason"), "int64", "input rows dropped"),
]
CUBE = Kind("cube", "`svito cube` or `svito import`", {variable.name: variable for variable in _VARIABLES})

DAY_VARIABLES = ["root", "sign", "traded", "open_to_close"]
#: Absent from imported cubes, and from older ones until their command is run again.
PRICE_VARIABLES = ["close", "traded_value", "coverage", "stale", "partial", "unit_change", "jump"]
OPTIONAL_VARIABLES = [*PRICE_VARIABLES, "close_to_close"]


def computed_variables(dense: bool) -> list[str]:
    """What a worker writes for a day. The other daily variables follow when the cube is finished."""
    return [*DAY_VARIABLES, "covariance"] if dense else DAY_VARIABLES
