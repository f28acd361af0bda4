"""Sections of blocks become one HTML file that needs nothing beside it."""

from collections.abc import Sequence

from bokeh.embed import json_item
from bokeh.resources import Resources
from jinja2 import Environment, PackageLoader, StrictUndefined

from svito_dist.report.blocks import Cell, Chart, Section
from svito_dist.version import __version__


def render_page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    """The page as text. Sections without blocks are left out, and so is bokeh's code when there is no chart."""
    environment = Environment(
        loader=PackageLoader("svito_dist.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # Jinja sorts keys by default, but bokeh needs each object to come before the references to it.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["plot_item"] = json_item
    environment.filters["cell"] = lambda entry: entry if isinstance(entry, Cell) else Cell(entry)
    has_charts = any(isinstance(block, Chart) for section in sections for block in section.blocks)
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        sections=[section for section in sections if section.blocks],
        bokeh_script=Resources("inline", components=["bokeh"]).js_raw[0] if has_charts else "",
        version=__version__,
    )
