"""The files that are worked out from a fit. Each says so if the fit did not converge.

Matplotlib is imported only to save a picture, since it is slow to load and `predict` has no use for it.
"""

import io
import re
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from chemkin_pymc.design_space import Optimum, Ranges
from chemkin_pymc.design_space.maps import map_table
from chemkin_pymc.files import safe_csv, write_atomically, write_json, write_text
from chemkin_pymc.sampling import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from chemkin_pymc.analysis import PriorSensitivity

LONGEST_NAME, DPI = 40, 150


def table_text(fit: Fit, table: pd.DataFrame) -> str:
    return safe_csv(table if fit.converged else table.assign(fit_converged=False))


def save_optimum(fit: Fit, optimum: Optimum, folder: Path) -> None:
    write_json(folder / "optimum.json", optimum.to_dict() | {"fit_converged": fit.converged})


def save_ranges(fit: Fit, ranges: Ranges, folder: Path) -> None:
    write_json(folder / "ranges.json", ranges.to_dict() | {"fit_converged": fit.converged})


def save_sensitivity(result: "PriorSensitivity", folder: Path) -> None:
    from chemkin_pymc.report import plots

    write_json(folder / "sensitivity.json", result.to_dict())
    with write_atomically(folder / "sensitivity.png") as temporary:
        temporary.write_bytes(png(plots.overlaid_posteriors(result.fits)))


def png(figure: "Figure") -> bytes:
    figure.savefig(content := io.BytesIO(), format="png", dpi=DPI)
    return content.getvalue()


def _file_name(factor: str) -> str:
    """A name that had to change gets a checksum, so that two factors never share a file."""
    safe = re.sub(r"[^\w.+-]+", "-", factor)[:LONGEST_NAME]
    return factor if safe == factor else f"{safe.strip('-')}-{zlib.crc32(factor.encode()):08x}"


def save_map(fit: Fit, grid: xr.Dataset, folder: Path, drawn: bytes = b"") -> tuple[Path, Path]:
    """`drawn` is its picture, if that is at hand."""
    from chemkin_pymc.report import plots

    stem = f"map_{_file_name(grid.attrs['x'])}_{_file_name(grid.attrs['y'])}"
    table, picture = folder / f"{stem}.csv", folder / f"{stem}.png"
    with write_atomically(picture) as temporary:
        temporary.write_bytes(drawn or png(plots.probability_map(fit, grid)))
        write_text(table, table_text(fit, map_table(grid)))
    return table, picture
