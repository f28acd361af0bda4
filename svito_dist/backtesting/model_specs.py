"""Turn the models that a user names into what a study runs."""

import inspect
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from svito_dist.backtesting import custom_models
from svito_dist.backtesting.code_digest import code_digest
from svito_dist.backtesting.earlier_digests import earlier_digests
from svito_dist.config.backtest import ModelSettings
from svito_dist.config.base import unknown_name
from svito_dist.errors import SettingsError
from svito_dist.models.model import Model
from svito_dist.models.registry import MODELS

_INHERITED = ("factors", "lags", "lag_criterion", "threshold")
_OWN_MODEL = "Your own model."


@dataclass(frozen=True)
class ModelSpec:
    label: str
    model: Model
    window: int | None  # None is expanding
    needs_returns: bool
    description: Mapping[str, Any]  # everything that makes it this model, as plain values
    defaults: Mapping[str, Any]  # of its settings, for a description that was stored before one was added
    revision: int
    summary: str
    digest: str | None = None  # of a user's own model
    earlier_digests: tuple[str, ...] = ()  # what a store without that digest may hold as its "code"


def model_specs(models: Sequence[Any], settings: ModelSettings) -> tuple[ModelSpec, ...]:
    """Each of `models` is a name, 'name:key=value:key=value', a forecaster, or a table {"model": ..., key: values}.

    In a table a list of values makes a grid, and `name` sets the label.
    """
    specs = tuple(spec for model in models for spec in _expand(_as_table(model), settings))
    if not specs:
        raise SettingsError(f"No model was given. Choose from: {', '.join(MODELS)}.")
    if any(spec.label == "equal-weight" for spec in specs):
        raise SettingsError("'equal-weight' is the name of the yardstick portfolio. Give the model another `name`.")
    label, count = Counter(spec.label for spec in specs).most_common(1)[0]
    if count > 1:
        raise SettingsError(f"Two models are called '{label}'. Remove one, or give it a `name`.")
    return specs


def check_history(specs: Sequence[ModelSpec], first_day: int | None, hint: str) -> None:
    """Refuse a window, or a number of days before the first forecast if known, that is too short for a model."""
    for spec in specs:
        needs = f"Too little history: '{spec.label}' needs {spec.model.min_days} days"
        if spec.window is not None and spec.window < spec.model.min_days:
            raise SettingsError(
                f"{needs}, and its window is {spec.window}. Use a longer one, or fewer factors or lags."
            )
        if first_day is not None and first_day < spec.model.min_days:
            raise SettingsError(f"{needs} before its first forecast, and has {first_day}. {hint}")


def _as_table(model: Any) -> dict[str, Any]:
    if isinstance(model, Mapping):
        table = {key.replace("-", "_"): value for key, value in model.items()}
        if "model" not in table and "name" not in table:
            raise SettingsError(f"The table {dict(model)} needs the key `model`, such as model = 'sv-poet'.")
        return table if "model" in table else {"model": table.pop("name"), **table}
    if not isinstance(model, str):
        return {"model": model}
    parts = model.split(":")
    pairs = [part.split("=", 1) for part in parts if "=" in part]
    name = ":".join(part for part in parts if "=" not in part)
    return {"model": name, **{key.strip().replace("-", "_"): value.strip() for key, value in pairs}}


def _expand(table: dict[str, Any], settings: ModelSettings) -> Iterator[ModelSpec]:
    source, name = table.pop("model"), table.pop("name", None)
    forecaster = _find(source)
    grid = {
        key: list(values) if isinstance(values, list | tuple | range) else [values] for key, values in table.items()
    }
    if empty := [key for key, values in grid.items() if not values]:
        raise SettingsError(f"The list of values for '{empty[0]}' of the model '{source}' is empty.")
    shown = [key for key, values in grid.items() if name is None or len(values) > 1]
    for values in product(*grid.values()):
        chosen = dict(zip(grid, values, strict=True))
        label = ":".join([name or _name(source, forecaster), *(f"{key}={chosen[key]}" for key in shown)])
        try:
            yield _spec(label, forecaster, chosen, settings)
        except SettingsError as error:
            raise SettingsError(f"Model '{label}': {error}") from None


def _find(source: Any) -> Any:
    if not isinstance(source, str):
        return source
    if source in MODELS:
        return MODELS[source]
    if source == "equal-weight":
        raise SettingsError("Equal weights are no forecast. Every backtest holds them as a yardstick, unasked.")
    if custom_models.is_reference(source):
        return custom_models.load(source)
    raise SettingsError(unknown_name("model", source, MODELS))


def _name(source: Any, forecaster: Any) -> str:
    if isinstance(source, str):
        return source.rpartition(":")[2]
    name = getattr(forecaster, "__name__", type(forecaster).__name__)
    given = forecaster.model_dump(exclude_unset=True) if isinstance(forecaster, Model) else {}
    return ":".join([name, *(f"{key}={value}" for key, value in given.items())])


def _spec(label: str, forecaster: Any, chosen: dict[str, Any], settings: ModelSettings) -> ModelSpec:
    window = ModelSettings.parse({"window": chosen.pop("window", settings.window)}).window
    if inspect.isclass(forecaster) and issubclass(forecaster, Model):
        if inspect.isabstract(forecaster):
            raise SettingsError("It needs a method forecast(self, history).")
        known = forecaster.model_fields
        inherited = {
            key: getattr(settings, key) for key in _INHERITED if key in known.keys() & settings.model_fields_set
        }
        if not known and chosen:
            raise SettingsError(f"Its only setting is 'window', and '{next(iter(chosen))}' was given.")
        forecaster = forecaster.parse(inherited | chosen)
    elif chosen:
        raise SettingsError(f"'{next(iter(chosen))}' cannot be set. Only a subclass of svito_dist.Model has settings.")

    description = {"window": window, **(forecaster.model_dump() if isinstance(forecaster, Model) else {})}
    model, digest, earlier = forecaster, None, tuple[str, ...]()
    if type(forecaster) not in MODELS.values():
        function = forecaster.forecast if isinstance(forecaster, Model) else forecaster
        if not callable(function) or inspect.isclass(function):
            raise SettingsError("A model is a name, a subclass of svito_dist.Model, or a function of a History.")
        custom_models.ship(forecaster)
        digest, earlier = code_digest(forecaster), earlier_digests(forecaster)
        description["code"] = earlier[0]
        model = custom_models.CustomModel(function=function, shortest=getattr(forecaster, "min_days", 1))
    length = None if window == "expanding" else window
    needs_returns = getattr(forecaster, "needs_returns", False)
    if not isinstance(forecaster, Model):
        summary = (inspect.getdoc(forecaster) or "").partition("\n")[0] if inspect.isfunction(forecaster) else ""
        return ModelSpec(
            label, model, length, needs_returns, description, {}, 0, summary or _OWN_MODEL, digest, earlier
        )
    summary = forecaster.summary or (type(forecaster).__doc__ or _OWN_MODEL).strip().partition("\n")[0]
    defaults, revision = forecaster.defaults(), forecaster.revision
    return ModelSpec(label, model, length, needs_returns, description, defaults, revision, summary, digest, earlier)
