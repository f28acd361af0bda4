"""The Python keywords and the flags agree with the one declaration of each setting."""

import inspect

import pytest

import svito_dist as sv
from svito_dist.cli.main import full_command
from svito_dist.config.backtest import BacktestSettings, ForecastSettings
from svito_dist.config.compute import Compute
from svito_dist.config.cube import CubeSettings
from svito_dist.config.importing import ImportSettings
from svito_dist.config.risk import RiskSettings
from svito_dist.config.simulation import SimulateSettings

FUNCTIONS = [
    ("build_cube", "cube", CubeSettings),
    ("import_matrices", "import", ImportSettings),
    ("simulate", "simulate", SimulateSettings),
    ("risk", "risk", RiskSettings),
    ("backtest", "backtest", BacktestSettings),
    ("forecast", "forecast", ForecastSettings),
]


@pytest.mark.parametrize(("function", "command", "kind"), FUNCTIONS)
def test_each_setting_is_a_documented_keyword_and_a_flag(function, command, kind):
    function, fields = getattr(sv, function), kind.model_fields | Compute.model_fields
    parameters = inspect.signature(function).parameters.values()
    named = {each.name: each for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert named.keys() - {"overwrite"} == fields.keys()
    flags = {flag.name: flag for flag in full_command(command).params}
    for name, field in fields.items():
        assert named[name].default in (None, field.default), name
        assert field.description in " ".join(function.__doc__.split())
        assert field.description in flags[name].help


def test_a_misspelt_keyword_gets_a_hint():
    with pytest.raises(sv.SettingsError, match="Did you mean 'calendar'"):
        sv.build_cube("prices", "out", calender="XNYS")


def test_an_error_does_not_echo_a_large_value():
    with pytest.raises(sv.SettingsError, match="estimator") as error:
        sv.build_cube("prices", "out", estimator=list(range(10**6)))
    assert len(str(error.value)) < 300
