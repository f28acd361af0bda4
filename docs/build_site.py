"""MkDocs hooks: the home page and the navigation from the README, and the reference from the code."""

import logging
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File

import svito_dist
from svito_dist.cli.commands import COMMANDS
from svito_dist.cli.main import full_command

log = logging.getLogger("mkdocs.hooks")

ROOT = Path(__file__).parents[1]
PUBLIC = [name for name in svito_dist.__all__ if not name.startswith("_")]


def on_config(config: Any) -> None:
    """The pages come in the order of the README's table, so the build fails for one that it does not list."""
    pages = re.findall(r"^\| \[(.+?)\]\(docs/(\S+\.md)\)", _text("README.md"), re.MULTILINE)
    generated = [("Examples", "examples.md"), ("Commands", "commands.md"), ("Python API", "api.md")]
    entries = [("Home", "index.md"), *pages, *generated, ("Contributing", "contributing.md")]
    config.nav = [{title: page} for title, page in entries]


def on_files(files: Any, config: Any) -> None:
    pages = {
        "index.md": _moved_into_docs(_text("README.md")),
        "contributing.md": _moved_into_docs(_text("CONTRIBUTING.md")),
        "examples.md": "\n\n".join(["# Examples", *map(_example, sorted((ROOT / "examples").glob("*.py")))]),
        "commands.md": "\n\n".join(["# Commands", *map(_command, COMMANDS)]),
        "api.md": "\n\n".join(["# Python API", *(f"::: svito_dist.{name}" for name in _functions_first(PUBLIC))]),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """The site holds docs/ alone, so a link to another file of the checkout becomes plain text."""

    def unlinked(link: re.Match[str]) -> str:
        if not (ROOT / link[2]).exists():
            log.warning("%s links to %s, which does not exist.", page.file.src_uri, link[2])
        return link[1]

    return re.sub(r"\[([^\]]+)\]\(\.\./([^)#]+)[^)]*\)", unlinked, markdown)


class RuntimeDocstrings(griffe.Extension):
    """The help of each keyword joins its function's docstring on import, where a reading of the source misses it."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if func.path.startswith("svito_dist.api.") and func.name in PUBLIC and func.docstring:
            func.docstring.value = getattr(svito_dist, func.name).__doc__


def _text(name: str) -> str:
    return (ROOT / name).read_text("utf-8")


def _moved_into_docs(markdown: str) -> str:
    return re.sub(r"\]\((?!https?:|#)", "](../", markdown).replace("](../docs/", "](")


def _functions_first(names: list[str]) -> list[str]:
    return sorted(names, key=lambda name: (name.endswith("Error"), name[0].isupper(), name))


def _example(file: Path) -> str:
    return f"## examples/{file.name}\n\n```python\n{file.read_text('utf-8')}```"


def _command(name: str) -> str:
    command = full_command(name)
    usage, rows = [f"svito {name}"], []
    for parameter in command.params:
        is_option = parameter.param_type_name == "option"
        value = parameter.metavar or ("" if is_option else parameter.name.upper())
        words = f"{', '.join(parameter.opts + parameter.secondary_opts) if is_option else ''} {value}".strip()
        if parameter.required:
            usage.append(words)
        # In a code span, Markdown would show the backslash that keeps a bar from ending its cell.
        rows.append(f"| <code>{_escaped(words)}</code> | {_escaped(parameter.help or '')} |")
    table = "\n".join(["| Argument | Meaning |", "| --- | --- |", *rows])
    return f"## svito {name}\n\n{command.help}\n\n```sh\n{' '.join(usage)}\n```\n\n{table}"


def _escaped(text: str) -> str:
    return text.replace("<", "&lt;").replace("|", "&#124;")
