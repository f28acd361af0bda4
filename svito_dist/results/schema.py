"""Every variable of a backtest's results, declared once."""

from dataclasses import replace
from math import nan

from svito_dist.storage.layout import Variable
from svito_dist.storage.store import Kind

FOLDER = "results.zarr"
METRICS = ("spectral", "frobenius", "max", "qlike")
#: The metric that close to close adds.
LOG_LIKELIHOOD = "log_likelihood"
#: These two are in a day's record alone.
EQUAL_WEIGHTS, DIAGNOSTICS = "equal_weights", "diagnostics"

_PORTFOLIO = ("model", "day", "exposure")
_FORECAST = ("model", "day")

_COORDINATES = [
    Variable("model", ("model",), "str", "forecasting model", ""),
    Variable("day", ("day",), "int64", "the day forecast"),
    Variable("exposure", ("exposure",), "float64", "limit on the sum of absolute weights", nan),
    Variable("trading", ("trading",), "str", "trade rate or budget of turnover", ""),
    Variable("asset", ("asset",), "str", "asset", ""),
    Variable("metric", ("metric",), "str", "loss function", ""),
]
WEIGHTS = Variable("weights", (*_PORTFOLIO, "asset"), "float64", "held during the day; NaN if it failed", daily=True)

# These travel in each day's completion record, without their `day` dimension.
RECORDED = [
    Variable("risk", _PORTFOLIO, "float64", "annualised volatility under the realized matrix", nan),
    Variable("predicted_risk", _PORTFOLIO, "float64", "annualised volatility under the forecast", nan),
    Variable("unscored_weight", _PORTFOLIO, "float64", "weight in assets that then did not trade", nan),
    Variable("gross_exposure", _PORTFOLIO, "float64", "sum of absolute weights", nan),
    Variable("effective_assets", _PORTFOLIO, "float64", "effective number of assets held", nan),
    Variable("loss", (*_FORECAST, "metric"), "float64", "error of the forecast", nan),
    Variable("status", _FORECAST, "str", "fine, repaired, fell back or failed", ""),
    Variable("reason", _FORECAST, "str", "why the status is not fine", ""),
    Variable("solver_fallbacks", _FORECAST, "int64", "portfolios that cvxpy solved after the active set failed"),
    Variable("factors", _FORECAST, "int64", "number of factors; 0 if the model has none"),
    Variable("lags", _FORECAST, "int64", "number of lags; 0 if the model has none"),
    Variable("universe_size", ("day",), "int64", "assets that could be held"),
    Variable("scored_size", ("day",), "int64", "assets that could be held and then traded"),
    Variable("equal_weight_risk", ("day",), "float64", "annualised volatility of equal weights", nan),
]

# These span days, and are given when the results are finished.
_ACROSS_DAYS = [
    Variable("turnover", _PORTFOLIO, "float64", "sum of absolute trades", nan),
    Variable("cost", _PORTFOLIO, "float64", "trading cost, as a share of wealth", nan),
    Variable("portfolio_return", _PORTFOLIO, "float64", "simple close-to-close return, net of cost", nan),
    Variable("guessed_weight", _PORTFOLIO, "float64", "weight in assets whose return rests on a guess", nan),
    Variable("limits_first", _PORTFOLIO, "bool", "a limit or a leaving asset forced more trading than the rule", False),
    Variable("raw_predicted_risk", _PORTFOLIO, "float64", "annualised volatility before calibration", nan),
    Variable("value_at_risk", _PORTFOLIO, "float64", "loss over the horizon that is passed once in 100", nan),
    Variable("expected_shortfall", _PORTFOLIO, "float64", "mean loss beyond the value at risk", nan),
    Variable("equal_weight_turnover", ("day",), "float64", "turnover of equal weights", nan),
    Variable("equal_weight_cost", ("day",), "float64", "trading cost of equal weights", nan),
    Variable("equal_weight_return", ("day",), "float64", "net close-to-close return of equal weights", nan),
    Variable(
        "universe",
        ("day", "asset"),
        "int8",
        "0 eligible, 1 too little history, 2 did not trade the day before, 3 not a member, 4 to 8 screened out",
    ),
]

RESULTS = Kind(
    "results",
    "`svito backtest`",
    {variable.name: variable for variable in [*_COORDINATES, WEIGHTS, *RECORDED, *_ACROSS_DAYS]},
)


def results_kind(trading: bool) -> Kind:
    """With several trade rates or budgets, the dimension `trading` follows `exposure` in every portfolio's variable."""

    def widened(variable: Variable) -> Variable:
        if not trading or variable.dims[:3] != _PORTFOLIO:
            return variable
        return replace(variable, dims=(*_PORTFOLIO, "trading", *variable.dims[3:]))

    return replace(RESULTS, variables={name: widened(variable) for name, variable in RESULTS.variables.items()})
