"""The sector of each asset, from a file."""

import logging
import unicodedata

from svito_dist.config.reading import ReadOptions
from svito_dist.errors import DataError
from svito_dist.tables.cells import look_of
from svito_dist.tables.files import PathLike
from svito_dist.tables.reader import find_column
from svito_dist.tables.small import TextTable, read_table
from svito_dist.tables.vocabulary import could_be_ticker

log = logging.getLogger(__name__)


def read_sectors(path: PathLike, options: ReadOptions | None = None) -> dict[str, str]:
    """Sectors by asset. An asset whose sector is blank is left out."""
    options = options or ReadOptions()
    # The line of the price files' header says nothing about this file.
    table = read_table(path, options.model_copy(update={"header_line": None}), worded=True)
    asset_column, sector_column = _columns(table, options)
    sectors: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for line, asset, sector in zip(table.lines, table.column(asset_column), table.column(sector_column), strict=True):
        if not asset or look_of(sector) == "blank":
            continue
        sector = " ".join(sector.split())
        sector = spellings.setdefault(unicodedata.normalize("NFKC", sector).casefold().rstrip("."), sector)
        if sectors.setdefault(asset, sector) != sector:
            raise DataError(
                f"{table.path}, line {line}: '{asset}' is in '{sector}' here and in '{sectors[asset]}' above. "
                "Keep one sector for each asset."
            )
    if not sectors:
        raise DataError(f"{table.path}: {table.label(sector_column)} is blank. Pass --sector-columns ASSET,SECTOR.")
    log.info(
        "Sectors: %s; %d assets from %s in %d sectors from %s.",
        *(table.layout, len(sectors), table.label(asset_column), len(spellings), table.label(sector_column)),
    )
    return sectors


def _columns(table: TextTable, options: ReadOptions) -> tuple[int, int]:
    if options.sector_columns:
        asset, sector = (find_column(name, table.names, table.path) for name in options.sector_columns)
        return asset, sector
    assets, sectors = table.named("asset") or table.named("label"), table.named("sector")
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
        f"{table.path}: cannot tell which columns hold the asset and the sector in {table.header or table.rows[0]}. "
        "Name them 'asset' and 'sector', or pass --sector-columns ASSET,SECTOR."
    )
