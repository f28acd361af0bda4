import re
from pathlib import Path

import svito_dist


def test_one_file_reaches_into_dasks_inner_modules():
    inner = re.compile(r"^\s*(from|import) (distributed\.|dask\.(?!array|utils))|__aenter__", re.MULTILINE)
    files = Path(svito_dist.__file__).parent.rglob("*.py")
    assert [file.name for file in files if inner.search(file.read_text("utf-8"))] == ["internals.py"]
