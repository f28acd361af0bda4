"""The sector of each asset, from a file, a frame, a Series or a dict."""

import logging
import unicodedata
from collections.abc import Mapping
from typing import Any

import pandas as pd

from svito_dist.config.base import fingerprint
from svito_dist.config.reading import ReadOptions
from svito_dist.errors import DataError, quoted
from svito_dist.prices.names import asset_columns, framed
from svito_dist.prices.vocabulary import could_be_ticker, read_table
from svito_dist.tables.cells import cell_type
from svito_dist.tables.reader import find_column
from svito_dist.tables.small import TextTable

log = logging.getLogger(__name__)


def read_sectors(source: Any, options: ReadOptions | None = None) -> dict[str, str]:
    """Sectors by asset. An asset whose sector is blank is left out.

    `source` is a path, a frame, or a Series or dict that gives each asset its sector, or each sector its assets.
    """
    # The line of the price files' header says nothing about this table.
    options = (options or ReadOptions()).model_copy(update={"header_line": None})
    if isinstance(source := framed(source), Mapping | pd.Series):
        pairs = [
            pair
            for key, value in source.items()
            for pair in ([(asset, key) for asset in value] if pd.api.types.is_list_like(value) else [(key, value)])
        ]
        source = pd.DataFrame(pairs, columns=["asset", "sector"], dtype=object)
        options = options.model_copy(update={"sector_columns": None})
    table = read_table(source, options, worded=True, what="table of sectors")
    asset_column, sector_column = _columns(table, options)
    sectors: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for row, (asset, sector) in enumerate(zip(table.column(asset_column), table.column(sector_column), strict=True)):
        if not asset or cell_type(sector) == "blank":
            continue
        sector = " ".join(sector.split())
        sector = spellings.setdefault(unicodedata.normalize("NFKC", sector).casefold().rstrip("."), sector)
        if sectors.setdefault(asset, sector) != sector:
            raise DataError(
                f"{table.where(row)}: '{asset}' is in '{sector}' here and in '{sectors[asset]}' above. "
                "Keep one sector for each asset."
            )
    if not sectors:
        raise DataError(f"{table.path}: {table.label(sector_column)} is blank. Pass --sector-columns ASSET,SECTOR.")
    log.info(
        "Sectors: %s; %d assets from %s in %d sectors from %s.",
        *(table.layout, len(sectors), table.label(asset_column), len(spellings), table.label(sector_column)),
    )
    return sectors


def sectors_digest(sectors: Mapping[str, str]) -> str:
    """The same for the same content, whatever its order and whatever form it came in."""
    return fingerprint(dict(sectors))


def _columns(table: TextTable, options: ReadOptions) -> tuple[int, int]:
    if options.sector_columns:
        asset, sector = (find_column(name, table.names, table.path) for name in options.sector_columns)
        return asset, sector
    assets, sectors = asset_columns(table), table.named("sector")
    if assets and sectors:
        return assets[0], sectors[0]
    filled = [column for column in range(table.width) if any(row[column] for row in table.rows)]
    if len(filled) == 2:
        first, second = filled
        if assets or sectors:
            return (second, first) if second in assets or first in sectors else (first, second)
        tickers = [sum(could_be_ticker(row[column]) for row in table.rows) for column in filled]
        different = [len({row[column] for row in table.rows}) for column in filled]
        return (second, first) if (different[1], tickers[1]) > (different[0], tickers[0]) else (first, second)
    raise DataError(
        f"{table.path}: cannot tell the asset and the sector in {quoted(table.header or table.rows[0])}. "
        "Name them 'asset' and 'sector', or pass --sector-columns ASSET,SECTOR."
    )
