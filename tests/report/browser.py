"""Load a page from disk in a real chromium, and read pages without one."""

import os
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from html.parser import HTMLParser

import pytest


@dataclass(frozen=True)
class LoadedPage:
    dom: str
    console: list[str]

    @property
    def charts_drawn(self):
        return self.dom.count('class="plot drawn"')


def open_page(path):
    """The page once its scripts have run. Its own policy turns any network request into a console error."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--enable-logging=stderr", "--virtual-time-budget=20000"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [chromium, *flags, f"--user-data-dir={profile}", "--dump-dom", path.as_uri()]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True)
    return LoadedPage(done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line])


class PageText(HTMLParser):
    """What a reader would see, and the tags that it sits in."""

    def __init__(self, html):
        super().__init__()
        self.tags = []
        self._pieces = []
        self.feed(html)
        self.text = " ".join(" ".join(self._pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        if self.cdata_elem not in ("script", "style"):
            self._pieces.append(data)
