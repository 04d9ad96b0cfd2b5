import numpy as np
import pytest
from astropy.table import Table

import bayestars
from bayestars import InputError

QUIET = {"sampler": "jump", "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def comparison(camera):
    counts = camera.counts(camera.apart, seed=1)
    return bayestars.compare(counts, camera.psf, truth=camera.apart, **QUIET)


def test_the_table_agrees_with_the_catalogues(camera, comparison):
    assert list(comparison.table["method"]) == ["bayes", "sheaf", "clean", "centroids"]
    posterior = comparison.result.catalog
    for row in comparison.table[1:]:
        stars = camera.rows(comparison.solutions[row["method"]].catalog)
        sigmas = np.abs(stars - camera.rows(posterior)) / camera.rows(posterior, "_err")
        gaps = np.hypot(*(stars - camera.apart)[:, :2].T)
        assert (row["count"], row["matched"], row["jaccard"]) == (2, 2, 1)
        assert row["sigmas_max"] == pytest.approx(sigmas.max())
        assert row["location_rmse"] == pytest.approx(np.sqrt(np.mean(gaps**2)))
        assert f"{row['efficiency']:.1f}" in str(comparison)
        assert f"<td>{row['efficiency']:.1f}</td>" in comparison._repr_html_()


def test_a_known_count_binds_every_method(camera):
    table = bayestars.compare(camera.counts(camera.apart), camera.psf, stars=1, **QUIET).table
    assert list(table["count"]) == [1] * 4
    assert "efficiency" not in table.colnames


def test_an_empty_frame(camera, tmp_path):
    comparison = bayestars.compare(camera.counts([]), camera.psf, truth=[], **QUIET)
    assert list(comparison.table["efficiency"]) == [100] * 4
    assert "nan" not in str(comparison)
    comparison.save(tmp_path)


def test_saving_replaces_only_its_own_files(comparison, tmp_path):
    (tmp_path / "comparison.png").write_text("mine")
    with pytest.raises(InputError, match="another folder"):
        comparison.save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]

    folder = tmp_path / "out"
    for _ in range(2):
        comparison.save(folder)
    assert bayestars.load(folder).count == 2
    assert list(Table.read(folder / "comparison.ecsv")["count"]) == [2] * 4
    assert len(Table.read(folder / "solutions.ecsv")) == 6
    assert (folder / "comparison.png").read_bytes().startswith(b"\x89PNG")
