"""Overrides for everything that reading would otherwise work out from a file."""

import codecs
import re
from typing import Any, Literal

from pydantic import field_validator

from svito_dist.config.base import Settings, setting

DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["s", "ms", "us", "ns", "excel", "hhmm", "hhmmss", "hhmmssmmm"]

_MARKS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|", "point": ".", "dot": "."}
READING = "How files are read (worked out unless given)"
HOURS = "Trading hours"


class TextOptions(Settings):
    """How any table is written. None means: work it out, and stop if that cannot be done."""

    encoding: str | None = setting(None, "Of files that are not Unicode, such as cp1252 or gbk.", "NAME", READING)
    separator: str | None = setting(None, "Between the columns: one character, or tab or space.", "MARK", READING)
    decimal: Literal[".", ","] | None = setting(None, "The decimal mark.", "point|comma", READING)
    header_line: int | None = setting(None, "The line of the column names, from 1; 0 if none.", "N", READING, ge=0)
    date_order: DateOrder | None = setting(None, "The order of dates such as 01/02/2024.", group=READING)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError(f"Unknown encoding '{name}'. Try cp1252, cp1251, gbk, shift_jis or utf-16.") from None

    @field_validator("separator", "decimal", mode="before")
    @classmethod
    def _one_character(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        mark = _MARKS.get(value.lower(), value)
        if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
            raise ValueError(f"'{value}' is not a separator or decimal mark. Give one character, or tab or space.")
        return mark


class ReadOptions(TextOptions):
    """How price files are laid out. A column is given by its name, or by its position counted from 1."""

    layout: Literal["long", "wide"] | None = setting(None, "One price a row, or one column an asset.", group=READING)
    kind: Literal["bars", "trades", "prices"] | None = setting(None, "What a row is.", group=READING)
    columns: tuple[str, ...] | None = setting(None, "Names for the columns, such as date,time,close.", "A,B", READING)
    time_column: tuple[str, ...] | None = setting(
        None, "The timestamps; DATE,TIME if they are split.", "COLUMN", READING, min_length=1, max_length=2
    )
    time_unit: TimeUnit | None = setting(
        None, "Of numeric timestamps: s, ms, us, ns, excel, hhmm, hhmmss or hhmmssmmm.", "UNIT", READING
    )
    stamp_zone: str | None = setting(None, "The zone of the timestamps' clock, whatever their label.", "ZONE", HOURS)
    price_column: str | None = setting(None, "The close or the trade price; BID,ASK for a midpoint.", "COLUMN", READING)
    open_column: str | None = setting(None, "The bars' open.", "COLUMN", READING)
    asset_column: str | None = setting(None, "The asset's name.", "COLUMN", READING)
    asset_from: Literal["column", "file", "folder"] | None = setting(
        None, "Where the asset's name is. It is taken as written.", group=READING
    )
    asset_pattern: str | None = setting(None, "Its one group picks the asset out of a file's path.", "REGEX", READING)
    sector_columns: tuple[str, ...] | None = setting(
        None, "The two columns to use of the sectors file.", "ASSET,SECTOR", READING, min_length=2, max_length=2
    )

    @field_validator("columns", "time_column", "sector_columns", mode="before")
    @classmethod
    def _list_of_names(cls, value: Any) -> Any:
        if isinstance(value, str | int):
            value = str(value).split(",")
        return tuple(str(name).strip() for name in value) if isinstance(value, list | tuple) else value

    @field_validator("price_column", "open_column", "asset_column", mode="before")
    @classmethod
    def _position_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @field_validator("asset_pattern")
    @classmethod
    def _one_group(cls, pattern: str | None) -> str | None:
        try:
            if pattern is None or re.compile(pattern).groups == 1:
                return pattern
        except re.error as error:
            raise ValueError(f"asset_pattern '{pattern}' is not a regular expression: {error}.") from None
        raise ValueError(f"asset_pattern '{pattern}' needs one group in parentheses around the asset's name.")
