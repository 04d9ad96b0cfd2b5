import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest

import bayestars
from bayestars import Prior
from bayestars.support.notes import note
from bayestars.support.wording import with_error
from bayestars.views.report import latex_table, methods, render, render_summary
from bayestars.views.report.repeat import objects_needed, shell_command

HOSTILE = '<script>alert("x")<\\script>$\\bad{_%&#~^ \udcff 星.fits'


class Page(HTMLParser):
    """A page as a browser would see it: its tags, its links and its words."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.ids, self.words = [], [], set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href", "srcset")]
        self.ids |= {value for name, value in attributes if name == "id"}

    def handle_data(self, data):
        if self.cdata_elem != "script":
            self.words += data


@pytest.fixture(scope="module")
def report(pair, truth):
    return render(pair, truth)


@pytest.fixture(scope="module")
def hostile(blank):
    return replace(
        blank,
        frames=(replace(blank.first, observation=replace(blank.observation, name=HOSTILE)),),
        settings=blank.settings | {"data": HOSTILE},
        warnings=[HOSTILE],
        notes=[HOSTILE],
    )


def test_the_page_refers_to_nothing_outside_itself(report):
    page = Page(report)
    images = [link for link in page.links if link.startswith("data:image/png;base64,")]
    assert len(images) == page.tags.count("img") == 4
    assert set(page.links) - set(images) <= {f"#{name}" for name in page.ids}
    assert not {"link", "iframe", "object"} & set(page.tags)
    assert not re.search(r"url\(|@import|https?:", report.partition("<script")[0])


def test_the_answer_comes_first_and_the_catalogue_is_rounded(report, pair):
    words = Page(report.partition("<body>")[2]).words.strip()
    assert words.startswith("There are 2 stars brighter than")
    assert with_error(*pair.catalog[1]["flux", "flux_err"]) in words


def test_the_page_is_the_same_in_any_thread_and_style(report, pair, truth):
    style = {"figure.facecolor": "black", "text.usetex": True}
    with matplotlib.rc_context(style), ThreadPoolExecutor(2) as pool:
        assert set(pool.map(render, [pair] * 2, [truth] * 2)) == {report}
        assert matplotlib.rcParams["text.usetex"]


@pytest.mark.parametrize("view", [render, render_summary])
def test_names_and_header_text_stay_text(hostile, view):
    page = Page(view(hostile).encode("utf-8").decode("utf-8"))
    assert page.tags.count("script") == (2 if view is render else 0)  # the data, and the viewer
    assert f"Warning. {HOSTILE}".replace("\udcff", "?") in page.words


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["calibrated", "photons"])
def test_other_kinds_of_data_render_cleanly(kind, request):
    words = Page(render(request.getfixturevalue(kind))).words
    assert not re.search(r"\b(nan|inf|None)\b", words)
    assert "0.000000" not in words


def test_a_large_field_stays_a_modest_page_and_a_short_summary(field):
    html = render(field)
    assert len(html) < 8e6
    assert Page(render_summary(field)).tags.count("tr") == 11


def test_latex_escapes_names_and_has_even_rows(hostile, pair):
    caption = next(line for line in latex_table(hostile).splitlines() if "caption" in line)
    assert r"\$\textbackslash{}bad\{\_\%\&\#\textasciitilde{}\textasciicircum{}" in caption
    assert caption.isascii()
    table = latex_table(pair)
    rows = [line for line in table.splitlines() if line.endswith(r"\\")]
    columns = len(re.search(r"{tabular}{(\w+)}", table)[1])
    assert [row.count("&") + 1 for row in rows] == [columns] * 3


def test_latex_sets_tiny_fluxes_with_a_power_of_ten(calibrated):
    assert re.search(r"\$\(\d\.\d+ \\pm 0\.\d+\) \\times 10\^{-14}\$", latex_table(calibrated))


def test_a_long_latex_table_lists_every_star_a_page_at_a_time(field):
    tables = latex_table(field).split(r"\begin{tabular}")[1:]
    assert sum(table.count(r"\pm") for table in tables) == 3 * 3000
    assert max(table.count("\\\\") for table in tables) <= 41


@pytest.mark.parametrize(
    ("kind", "true", "false"),
    [
        (
            "pair",
            ["Poisson with mean 1.5", "from 60 to", "80%", "1 masked", "exact"],
            ["No-U-Turn", "model error"],
        ),
        ("calibrated", ["Gaussian likelihood", "fixed at 2", "256 irregular"], ["jump", "photons"]),
        ("photons", ["photons in", "prior width of 5%"], ["exact", "assignment"]),
        ("field", ["condensed", "median R-hat", "means", "as if 2%"], ["most probable count"]),
    ],
)
def test_the_methods_are_those_of_this_fit(kind, true, false, request):
    paragraph = methods(request.getfixturevalue(kind))
    assert [words for words in true if words not in paragraph] == []
    assert [words for words in false if words in paragraph] == []


def test_the_methods_credit_pymc_when_it_made_the_draws(pair):
    assert f"PyMC {pair.versions['pymc']}" in methods(replace(pair, sampler="pymc"))


def test_the_methods_admit_to_tiles_and_a_psf_that_was_held(field):
    notes = [note("tiles", tiles=48)]
    paragraph = methods(replace(field, notes=notes, settings=field.settings | {"psf": None}))
    assert notes[0] in paragraph
    assert "fitted on one part of the image" in paragraph


@pytest.mark.parametrize(
    ("name", "psf", "options"),
    [
        ("-a b's.npy", bayestars.Gaussian(2.3456789), {"cutout": (-1, 9, 1, 10), "bias": -1}),
        ("a.npy", "gaussian:2.4", {"error": 3, "gain": 2, "log_likelihood": True, "stars": 1}),
        ("a.npy", "airy:3", {"cutout": (5, 5, 8), "prior": Prior(count=1.5, flux_slope=(1, 2))}),
        ("a.csv", "gaussian:2.4", {"energy": (2, np.inf), "interval": 0.8}),
        ("a.csv", "gaussian:2.4", {"energy": (-np.inf, 4), "psf_error": 0}),
    ],
)
def test_the_call_and_the_command_repeat_a_saved_fit(
    name, psf, options, photon_file, assert_repeats
):
    if name != photon_file:
        np.save(name, bayestars.simulate([[5, 5, 900]], psf, 11, background=3, seed=0))
    assert_repeats(bayestars.fit(name, psf, sampler="jump", seed=1, progress=False, **options))


def test_data_from_memory_are_asked_for_and_get_no_command(blank):
    assert objects_needed(blank) == {"data": "ndarray"}
    assert shell_command(blank) is None
