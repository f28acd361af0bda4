"""Sections of blocks become one HTML file that needs nothing beside it."""

import re
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from svito_dist.report.blocks import Cell, Chart, Section
from svito_dist.version import __version__


def _without_direction_marks(value: object) -> object:
    """One of these in a name would turn round the words and figures that follow it."""
    if type(value) is not str:
        return value
    return re.sub(r"[\u202a-\u202e\u2066-\u2069]", lambda mark: ascii(mark[0])[1:-1], value)


def render_page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    """The page as text. Sections without blocks are left out, and so is bokeh's code when there is no chart."""
    environment = Environment(
        loader=PackageLoader("svito_dist.report"),
        autoescape=True,
        finalize=_without_direction_marks,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["cell"] = lambda entry: entry if isinstance(entry, Cell) else Cell(entry)
    has_charts = any(isinstance(block, Chart) for section in sections for block in section.blocks)
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        sections=[section for section in sections if section.blocks],
        bokeh_script=_bokeh_script() if has_charts else "",
        plot_script=(Path(__file__).parent / "templates/plots.js").read_text("utf-8"),
        version=__version__,
    )


def _bokeh_script() -> str:
    """BokehJS and its plotting interface, from the installed package without importing it."""
    spec = find_spec("bokeh")
    assert spec and spec.origin
    folder = Path(spec.origin).parent / "server/static/js"
    return "\n".join((folder / name).read_text("utf-8") for name in ("bokeh.min.js", "bokeh-api.min.js"))
