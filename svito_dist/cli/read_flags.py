"""The flags of the commands that read files into a cube."""

from typing import Annotated, Any

import typer


def option(metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


def _flag(metavar: str, text: str) -> Any:
    """Overrides what reading works out from a file. Each is a field of prices.options.ReadOptions."""
    return option(metavar, text, "How files are read (worked out unless given)")


Out = Annotated[str, option("CUBE", "The cube to write, or to bring up to date.")]
Sectors = Annotated[str | None, option("FILE", "A table of assets and their sectors.")]
Dense = Annotated[
    bool | None, typer.Option("--dense/--no-dense", help="Also store full matrices. Default: if under 2 GiB.")
]

Encoding = Annotated[str | None, _flag("NAME", "The code page of files that are not Unicode: cp1252, cp1251, gbk...")]
Separator = Annotated[str | None, _flag("MARK", "One character, or tab or space.")]
Decimal = Annotated[str | None, _flag("point|comma", "The decimal mark.")]
HeaderLine = Annotated[int | None, _flag("N", "The line of the column names, from 1; 0 if there is none.")]
DateOrder = Annotated[str | None, _flag("dmy|mdy|ymd", "The order of dates such as 01/02/2024.")]
Layout = Annotated[str | None, _flag("long|wide", "One price a row, or one column an asset.")]
Kind = Annotated[str | None, _flag("bars|trades|prices", "What a row is.")]
Columns = Annotated[str | None, _flag("A,B,...", "Names for the columns, in order: date,time,open,high,low,close.")]
TimeColumn = Annotated[str | None, _flag("COLUMN", "The stamps, by name or position; DATE,TIME if they are split.")]
TimeUnit = Annotated[str | None, _flag("UNIT", "Of numeric stamps: s, ms, us, ns, excel, hhmm, hhmmss, hhmmssmmm.")]
PriceColumn = Annotated[str | None, _flag("COLUMN", "The close or the trade price.")]
OpenColumn = Annotated[str | None, _flag("COLUMN", "The bars' open.")]
AssetColumn = Annotated[str | None, _flag("COLUMN", "The asset's name.")]
AssetFrom = Annotated[str | None, _flag("column|file|folder", "Where the asset's name is; it is taken as written.")]
AssetPattern = Annotated[str | None, _flag("REGEX", "Its one group picks the asset's name out of a file's path.")]
SectorColumns = Annotated[str | None, _flag("ASSET,SECTOR", "The two columns to use of the sectors file.")]
