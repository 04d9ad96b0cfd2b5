"""Tables of stars, as people and spreadsheets write them."""

import numpy as np
import pytest

from bayestars.readers.catalogs import read_table, sky_places

GAIA = "source_id,ra,dec,pmra,pmdec,ref_epoch\n4472832130942575873,50,20,0,3600,2000\n"
TEN_YEARS_ON = 51544.5 + 3652.5


@pytest.fixture
def table_of(tmp_path):
    def written(text):
        (tmp_path / "stars.csv").write_text(text)
        return read_table(tmp_path / "stars.csv")

    return written


@pytest.mark.parametrize(
    ("old", "new"), [("ref_epoch", "Ref Epoch"), ("873,", "873.0,"), (",0,", ",,")]
)
def test_respelt_gaia_tables_keep_their_motions_and_every_digit_of_a_name(old, new, table_of):
    table = table_of(GAIA.replace(old, new))
    assert sky_places(table, TEN_YEARS_ON).dec.deg == pytest.approx([20.01])
    assert table["source_id"].tolist() == [4472832130942575873]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GAIA + "2,50,20,(801.5),1,2000\n", r"pmra .* star 2 has '\(801.5\)'"),
        (GAIA + "2,about 50,20,1,1,2000\n", "ra .* star 2 has 'about 50'"),
        (GAIA + "2,,20,1,1,2000\n", "ra .* star 2 has none"),
        ("ra,dec\n03:20:00,+20:00:00\n03:20:00,+20:75:00\n", "dec of star 2, '.20:75:00'"),
    ],
)
def test_a_bad_cell_is_named(text, cause, table_of, refused):
    with refused(cause):
        sky_places(table_of(text), TEN_YEARS_ON)


def test_sexagesimal_positions_keep_the_sign_of_minus_zero(table_of):
    found = sky_places(table_of("ra,dec\n03:20:00,-00:30:00\n06 00 00,10 15 00\n"))
    np.testing.assert_allclose([found.ra.deg, found.dec.deg], [[50, 90], [-0.5, 10.25]])
