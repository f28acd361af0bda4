"""svito info"""

from typing import Annotated

import typer


def command(
    cube: Annotated[str, typer.Argument(metavar="CUBE", help="A cube; local or s3://.")],
    verify: Annotated[bool, typer.Option("--verify", help="Read every chunk, and fail if any is damaged.")] = False,
    everything: Annotated[bool, typer.Option("--all", help="List every asset and suspected split.")] = False,
) -> None:
    """Describe a cube and the quality of its data."""
    from svito_dist.cube.description import describe
    from svito_dist.cube.reader import CubeReader

    reader = CubeReader.open(cube)
    if verify:
        reader.verify()
    print("\n".join(describe(reader, everything=everything)))
    if verify:
        print(f"\nVerified: all {len(reader.days):,} days are intact.")
