"""Write a small file and read it back as plain tuples."""

import numpy as np

from svito_dist.config.reading import ReadOptions
from svito_dist.prices.reading import read_prices
from svito_dist.prices.sources import find_sources


def write(folder, content, name="ABC.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def batches(path, **settings):
    options = ReadOptions.parse(settings)
    return [rows for source in find_sources(path, options) for rows in read_prices(source, options)]


def read(folder, content, name="ABC.csv", **settings):
    [rows] = batches(write(folder, content, name), **settings)
    return rows


def clocks(rows):
    """As 'YYYY-MM-DD HH:MM', with seconds and their decimals where they are not zero."""
    texts = np.datetime_as_string(rows.clock.view("M8[ns]"))
    return [text.replace("T", " ").rstrip("0").rstrip(".").removesuffix(":00") for text in texts]


def triples(*parts):
    return sorted(
        (rows.assets[asset], clock, float(price))
        for rows in parts
        for asset, clock, price in zip(rows.asset, clocks(rows), rows.price, strict=True)
    )
