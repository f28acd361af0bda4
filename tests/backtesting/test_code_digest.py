"""Which changes to a user's model count as edits."""

import sys
from types import ModuleType

import numpy as np
import pytest

from svito_dist.backtesting.code_digest import code_digest
from svito_dist.backtesting.earlier_digests import earlier_digests
from svito_dist.models.registry import MODELS

HEADER = """
import contextlib, dataclasses, enum, functools, logging, types
import numpy as np, pandas as pd, polars as pl, pyarrow as pa, pydantic, xarray as xr
from scipy import interpolate, sparse
import svito_dist as sv
from svito_dist.models.registry import MODELS
"""
USES_X = "\ndef model(history): return x"
CLASS = "class M(sv.Model):\n def forecast(self, history): pass\n {}\nmodel = M()"

#: In each, `?` is the digit that is edited.
EDITS = [
    *(
        CLASS.format(member)
        for member in (
            "@staticmethod\n def scale(): return ?",
            "@classmethod\n def scale(cls): return ?",
            "@property\n def scale(self): return ?",
            "@functools.cached_property\n def scale(self): return ?",
            "def model_scale(self): return ?",
            "def model_post_init(self, context): return ?",
            "def __getitem__(self, key): return ?",
            "scale: int = ?",
            "_scale: int = ?",
        )
    ),
    "class A:\n def scale(self): return ?\nclass B(A):\n def __call__(self, history): pass\nmodel = B()",
    "class x(MODELS[['poet', 'sv-poet'][? - 1]]): pass" + USES_X,
    "x = MODELS['poet'](factors=?)" + USES_X,
    "model = functools.partial(lambda history, scale: scale, scale=?)",
    "model = (lambda scale: lambda history: scale)(?)",
    "def model(history, scale=?): pass",
    "def model(history, *, scale=?): pass",
    "@functools.lru_cache\ndef x(): return ?" + USES_X,
    "@np.vectorize\ndef x(a): return ?" + USES_X,
    "@np.errstate(all='ignore')\ndef model(history): return ?",
    "@contextlib.contextmanager\ndef x(): yield ?" + USES_X,
    "@functools.singledispatch\ndef x(a): pass\nx.register(int, lambda a: ?)" + USES_X,
    "@dataclasses.dataclass(slots=True)\nclass C:\n a: int\nx = C(?)" + USES_X,
    "class E(enum.Enum):\n A = 1\n B = 2\nx = E(?)" + USES_X,
    *(
        f"x = {value}{USES_X}"
        for value in (
            "pd.Series([1.?e-6, 2e-4]) + 1",
            "pd.Series(1.0, [*range(50), 99?, *range(50)])",
            "pl.DataFrame({'a': [1.0000000?]})",
            "pa.table({'a': [1.0000000000?]})",
            "xr.DataArray([1.0000000000?])",
            "xr.Dataset({'a': ('i', [1.0000000000?])})",
            "np.zeros(2).reshape(?, -1)",
            "sparse.eye_array(2) * ?",
            "types.SimpleNamespace(a=np.array([1.0000000000?]))",
            "interpolate.interp1d([0, 1], [0, ?])",
            "sv.Forecast(residual=[1.0000000000?])",
            "{'a': ?}.get",
            "[[1, 2][:?], [1, 2][?:]]",
        )
    ),
]


def defined(source, name="__main__"):
    module = ModuleType(name)
    exec(HEADER + source, vars(module))
    return module


@pytest.mark.parametrize("source", EDITS)
def test_an_edit_changes_the_digest_and_defining_the_model_again_does_not(source):
    first, again, edited = (code_digest(defined(source.replace("?", digit)).model) for digit in "112")
    assert first == again != edited


@pytest.mark.parametrize(
    "source",
    [
        "import own_helpers\ndef model(history): return own_helpers.scale()",
        "import own_helpers\ndef model(history): return getattr(own_helpers, 'SCALE')",
        "from own_helpers import scale\ndef model(history): return scale()",
        "def model(history):\n from own_helpers import SCALE\n return SCALE",
    ],
)
def test_what_is_used_of_another_module_of_the_users_counts(source, tmp_path, monkeypatch):
    digests = []
    for scale, unused in ((1, 1), (1, 2), (2, 1)):
        (folder := tmp_path / f"{scale}{unused}").mkdir()
        (folder / "own_helpers.py").write_text(f"SCALE = {scale}\nUNUSED = {unused}\ndef scale(): return SCALE")
        monkeypatch.syspath_prepend(folder)
        digests.append(code_digest(defined(source).model))
        del sys.modules["own_helpers"]
    assert digests[0] == digests[1] != digests[2]


def test_running_a_model_is_no_edit():
    module = defined("""
log = logging.getLogger("own")
@functools.cache
def scale(): return 2
class M:
    @functools.cached_property
    def floor(self): return 1
    def __call__(self, history):
        log.debug("running")
        return scale() + self.floor
model = M()
""")
    before = code_digest(module.model)
    module.model(None)
    assert code_digest(module.model) == before


def test_our_code_and_that_of_libraries_stay_out(monkeypatch):
    model = defined(
        "from numpy.random import default_rng\nx = MODELS['poet'](), np.cov, np, default_rng" + USES_X
    ).model
    before = code_digest(model)
    monkeypatch.setattr(MODELS["poet"], "forecast", lambda self, history: None)
    monkeypatch.setattr(np.cov.__wrapped__, "__defaults__", ())
    name, MODELS["poet"].__name__ = MODELS["poet"].__name__, "Renamed"
    try:
        assert code_digest(model) == before
    finally:
        MODELS["poet"].__name__ = name


def test_the_order_of_a_set_stays_out():
    one, other = (defined(f"s = set({keys})\nx = s, dict.fromkeys(s){USES_X}") for keys in ([0, 8], [8, 0]))
    assert list(one.s) != list(other.s)
    assert code_digest(one.model) == code_digest(other.model)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="Bytecode differs between versions of Python.")
def test_stored_digests_are_the_same_in_every_process_and_version():
    model = defined("""
class Table:
    def __repr__(self): return "..."
    def to_numpy(self): return np.arange(3.0)
Table.__module__ = "library"
TABLE, NAMES = Table(), {"a", "b", "c"}
class M(sv.Model):
    days: int = 5
    def forecast(self, history): return history.mean(self.days), TABLE, NAMES
model = M()
""").model
    assert code_digest(model) == "9028186abb2f671a43be1d91"
    assert earlier_digests(model) == ("a62aaa56bc595b4a1a4e5d41", "27a93937e72cccb3aca780a5")
