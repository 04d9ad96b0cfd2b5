"""Target pixel files: FITS tables whose cells are images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits

from bayestars.observations import limits
from bayestars.readers.formats.fits import sky
from bayestars.readers.formats.fits.hdus import cards, is_image
from bayestars.readers.raw import LazyArray, RawImage
from bayestars.support.errors import InputError


def holds_images(hdu: Any) -> bool:
    return isinstance(hdu, fits.BinTableHDU) and _image_column(hdu) is not None


def _image_column(table: Any) -> Any:
    for column in table.columns:
        if column.name.upper() == "FLUX" and str(column.dim).count(",") == 1:
            return column
    return None


def read(hdus: Sequence[Any], index: int, name: str) -> RawImage:
    table, (header, comments) = hdus[index], cards(hdus, index)
    column, labels = _image_column(table), [label.upper() for label in table.columns.names]
    rows = table.header["NAXIS2"]
    if not rows:
        raise InputError(f"{name} has no rows; give a file with data in it")
    limits.check_stack_size((rows, column.format.repeat), name)

    def stack(label: str) -> LazyArray:
        return LazyArray.of(np.array(table.data[label]), name)

    values = stack("FLUX")
    maps = {"error": stack("FLUX_ERR")} if "FLUX_ERR" in labels else {}
    aperture = next((hdu for hdu in hdus if hdu.name == "APERTURE" and is_image(hdu)), None)
    wcs, doubts = sky.cell_wcs(table.header, labels.index("FLUX") + 1, header)
    if wcs is None and aperture is not None:
        wcs, doubts = sky.image_wcs(aperture.header)
    raw = RawImage(values, name, header | {"BUNIT": column.unit or ""}, wcs, maps, warnings=doubts)
    quality = np.array(table.data["QUALITY"], np.int64) if "QUALITY" in labels else None
    times = np.array(table.data["TIME"], float) if "TIME" in labels else None
    return replace(raw, comments=comments, series=True, quality=quality, times=times)
