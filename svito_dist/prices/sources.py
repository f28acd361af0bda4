"""Find the price files behind paths, folders and patterns."""

import logging
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, cast

from svito_dist.config.base import fingerprint
from svito_dist.config.reading import ReadOptions
from svito_dist.errors import DataError
from svito_dist.prices.paths import EXTENSION, PathMeaning, code_slots, interpret
from svito_dist.storage.location import Location
from svito_dist.tables.files import PathLike, absolute, explained

log = logging.getLogger(__name__)

_HIDDEN = re.compile(r"(^|/)(\.|~\$|__MACOSX/|_(SUCCESS|metadata|common_metadata|delta_log|temporary))|\.zarr/")
_NOT_PRICES = re.compile(
    r"(.*[-_ .])?(readme|licen[cs]e|sectors?|membership|constituents|metadata|manifest|checksums?|(md5|sha\d+)sums"
    r"|symbology|splits|dividends|earnings|actions)|notes|changelog|requirements|symbols|tickers|universe|members"
    r"|holidays|conditions?|exchanges"
    r"|.*\d{8}\.(definition|statistics|status|imbalance)(\..*)?"  # Databento
    r"|.*-(fundingRate|metrics|bookDepth|liquidationSnapshot)-\d{4}.*",  # Binance
    re.IGNORECASE,
)
_SYMBOLOGY = "/symbology.csv"

Listing = dict[str, dict[str, Any]]  # what the file system says of each path


@dataclass(frozen=True)
class Source:
    """One price file."""

    path: str
    asset: str  # from the path; a file that names its own assets overrules it
    signature: str  # changes when the content may have
    size: int = 0  # bytes as stored
    day: date | None = None  # from the path, for files whose stamps lack a date or leave its order open
    symbology: tuple[str, str] | None = None  # the path and version of Databento's table of ids, if it lies beside
    symbol: str | None = None  # in a Databento file's name; it overrules `asset`, and a column of ids


def find_sources(
    paths: PathLike | Iterable[PathLike], options: ReadOptions | None = None, *, exclude: Iterable[PathLike] = ()
) -> list[Source]:
    """Every price file at or under `paths`, once each and sorted. `exclude` names other inputs, such as sectors."""
    given = _paths(paths)
    if not given:
        raise DataError("No prices were given. Name a file, a folder or a pattern such as 'prices/*.csv'.")
    excluded = {absolute(path) for path in exclude}
    files: Listing = {}
    for path in given:
        with explained(path):
            files |= _files_at(path, excluded)

    beside = {
        path.removesuffix(_SYMBOLOGY): (path, fingerprint(*_version(files.pop(path))))
        for path in list(files)
        if path.endswith(_SYMBOLOGY)
    }
    if not files:
        raise DataError(f"{given[0]} has no price files. Give CSV or Parquet files, compressed or not.")
    options, slots = options or ReadOptions(), code_slots(files)
    meanings = {path: interpret(path, options, slots) for path in sorted(files)}
    if not (options.asset_column or options.asset_from):
        _refuse_mixtures(meanings)
    sources = []
    for path, meaning in meanings.items():
        info, asset = files[path], unicodedata.normalize("NFC", meaning.asset)
        symbology = beside.get(path.rpartition("/")[0])
        signature = fingerprint(*_version(info), asset, *(symbology or ())[1:])
        sources.append(Source(path, asset, signature, info["size"], meaning.day, symbology, meaning.symbol))
    return sources


def _version(info: dict[str, Any]) -> tuple[int, object]:
    return info["size"], info.get("ETag") or info.get("mtime")


def _paths(given: object) -> list[str]:
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    paths = []
    for path in cast(Iterable[object], given) if several else [given]:
        if not isinstance(path, str | os.PathLike):
            raise DataError(
                f"Prices are paths, or one pandas DataFrame or Series, and not a {type(given).__name__} such as this. "
                "Join a list of DataFrames, or a dict of them by asset, with pandas.concat."
            )
        paths.append(absolute(path))
    return paths


def _refuse_mixtures(meanings: dict[str, PathMeaning]) -> None:
    """Files that share an asset's name must not differ in what was cut from it, but for their dates."""
    seen: dict[tuple[str, str], tuple[object, str]] = {}
    for path, meaning in meanings.items():
        for aspect, value in (("at two intervals", meaning.interval), ("in two forms", meaning.content)):
            if value is None:
                continue
            first, other = seen.setdefault((name := meaning.symbol or meaning.asset, aspect), (value, path))
            if first != value:
                raise DataError(
                    f"{other} and {path} look like '{name}' {aspect}. Give only the files of one. "
                    "If they hold different assets, pass --asset-from file or --asset-from column."
                )


def _files_at(path: str, excluded: set[str]) -> Listing:
    system = Location(path).filesystem
    if system.isfile(path):
        return {path: _followed(path, system.info(path))}
    if system.isdir(path):
        found = _under(path)
    elif re.search(r"[*?\[]", path):
        found = {}
        for name, info in system.glob(path, detail=True).items():
            match = f"s3://{name}" if "://" in path else name
            found |= _under(match) if system.isdir(match) else {match: _followed(match, info)}
    else:
        raise FileNotFoundError(path)

    root = re.split(r"[*?\[]", path)[0].rpartition("/")[0] if not system.isdir(path) else path
    visible = [name for name in found if not _HIDDEN.search(name.removeprefix(root)) and name not in excluded]
    prices = {name: found[name] for name in visible if _named_like_prices(name, path) or name.endswith(_SYMBOLOGY)}
    skipped = sorted(name.rsplit("/", 1)[-1] for name in visible if name not in prices)
    listed = ", ".join(skipped[:5]) + (f" and {len(skipped) - 5} more" if len(skipped) > 5 else "")
    if not prices:
        others = f", only {listed}" if skipped else ""
        raise DataError(f"{path} has no price files{others}. Give CSV or Parquet files, compressed or not.")
    if skipped:
        log.warning("Left out of %s, as not named like price files: %s. Name a file to have it read.", path, listed)
    return prices


def _under(folder: str) -> Listing:
    system = Location(folder).filesystem
    found: Listing = {}
    for name, info in system.find(folder, detail=True).items():
        if "://" in folder:
            if not name.endswith("/"):
                found[f"s3://{name}"] = info
        elif info.get("islink") and system.isdir(name):
            found |= _under(name)
        else:
            found[name] = _followed(name, info)
    return found


def _followed(path: str, info: dict[str, Any]) -> dict[str, Any]:
    """A link's own size and time say nothing about the content."""
    if not info.get("islink"):
        return info
    with explained(path):
        status = Path(path).stat()
    return {"size": status.st_size, "mtime": status.st_mtime}


def _named_like_prices(path: str, pattern: str) -> bool:
    name = path.rsplit("/", 1)[-1]
    stem = EXTENSION.sub("", name)
    asked_for = re.search(r"\*[^/]*(\.\w+)$", pattern)
    readable = stem != name or (asked_for is not None and name.endswith(asked_for[1]))
    return readable and not _NOT_PRICES.fullmatch(stem)
