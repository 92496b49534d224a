"""The PDF against FDA's specification, and the layout of its pages, from either renderer."""

import io
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import typst
from pypdf import PdfReader

from tbkit import show
from tbkit.core.assets import TEMPLATES
from tbkit.report.merge import PAGE_BREAK
from tbkit.report.pdf import finished, note_small_type
from tbkit.report.publish import publish
from tbkit.show import theme
from tbkit.show.document import chart_svg, collect
from tbkit.show.flow_diagram import flow_diagram
from tbkit.show.forest_panel import panel
from tests.report import pdf_helpers as checks

SENTENCE = "These words are here to take up a line or so of the page, and they say nothing else at all. "


def forest(lines):
    rows = pd.DataFrame({"label": [f"Analysis {line}" for line in range(lines)], "arm": "new"})
    rows = rows.assign(estimate=0.01, lower=-0.02, upper=0.05)
    return theme.finish(panel(rows, "risk_difference", title="Difference", margin=0.06), simulated=True)


@pytest.fixture(scope="module")
def blocks():
    """Each thing that Typst would set small, then tall figures at different heights of the page."""
    with collect() as made:
        show.heading("Small print", level=1)
        show.text(
            "A `name`, x^a^, a note,^[Below.] $x_{{i_j}}^2$, $\\frac{{a}}{{b}}$ and $$\\sum_{{i=1}}^n p_i$$"
        )
        show.verbatim("seed: 1")
        wide = pd.DataFrame({"Arm": ["a"]} | {f"Week {visit}": "123 (45.6%)" for visit in range(12)})
        show.table(wide, "A table that is wide. Its type is the least.", label="tbl-wide", note="A note.")
        arms = {"Arm": [[f"Arm {arm}", "100 patients"] for arm in range(5)]}
        show.figure(flow_diagram("All", arms), "The flow.", label="fig-flow", alt="Boxes")
        show.figure(forest(2).properties(width=470), "Too wide.", label="fig-wide", alt="Lines")
        show.figure(forest(42), "As tall as can be.", label="fig-tallest", alt="Lines")
        tall = forest(20)
        for place, sentences in enumerate((1, 14, 26, 8)):
            show.heading(f"Part {place}", level=1)
            show.text(SENTENCE * sentences + "\n\nThe estimates follow.")
            show.figure(tall, "Tall.", label=f"fig-tall{place}", alt="Lines")
            show.text(SENTENCE * 12 + "\n\nThe reasons are these:")
            show.bullets([SENTENCE * 2] * 2)
    return made


@pytest.fixture(scope="module", params=["embedded", pytest.param("quarto", marks=pytest.mark.quarto)])
def renderer(request):
    return request.param


@pytest.fixture(scope="module")
def path(blocks, renderer, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pdf")
    publish(blocks, folder, title="Title", simulated=True, formats=["pdf"], renderer=renderer)
    return folder / "report.pdf"


def test_type_bookmarks_initial_view_and_fast_web_view(path):
    checks.assert_meets_the_specification(path)
    assert "Table 1: A table that is wide." in dict(checks.bookmarks(PdfReader(path)))


def test_no_page_is_half_empty_or_ends_in_a_heading(path):
    checks.assert_pages_are_well_filled(path)


def test_print_is_inside_the_margins_and_in_fonts_that_come_with_typst(path):
    for page in PdfReader(path).pages:
        right, top = float(page.mediabox.right), float(page.mediabox.top)
        assert all(54 <= piece.x < right - 54 and 27 < piece.y < top - 36 for piece in checks.pieces(page))
        fonts = {font["/BaseFont"][8:].partition("-")[0] for font in page["/Resources"]["/Font"].values()}
        assert fonts <= {"LibertinusSerif", "NewCMMath", "DejaVuSansMono"}


def test_a_rebuild_gives_the_same_bytes(blocks, path, renderer, tmp_path):
    publish(blocks, tmp_path, title="Title", simulated=True, formats=["pdf"], renderer=renderer)
    dates = {PdfReader(file).metadata.creation_date.date() for file in (path, tmp_path / "report.pdf")}
    assert (tmp_path / "report.pdf").read_bytes() == path.read_bytes() or len(dates) == 2  # past midnight


@pytest.mark.quarto
@pytest.mark.skipif(not shutil.which("verapdf"), reason="needs veraPDF on the PATH")
def test_verapdf_passes_it_as_pdf_a_2b(path):
    done = subprocess.run(["verapdf", "--flavour", "2b", "--format", "text", "-v", path], capture_output=True)
    assert done.stdout.startswith(b"PASS"), done.stdout


@pytest.mark.parametrize("lines", [34, 44, 47])
def test_a_section_that_opens_near_the_foot_goes_over_with_its_figure_or_table(lines, renderer, tmp_path):
    with collect() as made:
        for name in ("figure", "table"):
            show.heading(f"Before the {name}", level=1)
            show.text(SENTENCE * lines)
            show.heading(f"Opening the {name}", level=2)
            show.text("This says what follows.")
            if name == "figure":
                show.figure(forest(16), "It follows.", label="fig-follows", alt="Lines")
            else:
                show.text("So does this.")
                show.table(pd.DataFrame({"Row": range(8)}), "It follows.", label="tbl-follows")
            made.append(PAGE_BREAK)
    publish(made, tmp_path, title="Title", simulated=True, formats=["pdf"], renderer=renderer)
    marks = checks.bookmarks(PdfReader(tmp_path / "report.pdf"))
    pages = {title.lstrip("0123456789. ").rstrip(): page for title, page in marks}
    assert pages["Opening the figure"] == pages["Figure 1: It follows."]
    assert pages["Opening the table"] == pages["Table 1: It follows."]


def test_a_chart_too_large_for_readable_type_is_named(capsys):
    note_small_type({f"fig-{lines}.svg": chart_svg(forest(lines)).encode() for lines in (42, 46)})
    assert re.findall(r"fig-\d+", capsys.readouterr().err) == ["fig-46"]


def test_without_pikepdf_the_pdf_is_kept_and_a_note_says_what_it_lacks(monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(sys.modules, "pikepdf", None)
    (tmp_path / "report.pdf").write_bytes(b"%PDF")
    assert finished(tmp_path / "report.pdf") == b"%PDF"
    assert "no fast web view" in capsys.readouterr().err


def test_a_table_s_note_is_never_alone_on_a_page(tmp_path):
    shutil.copy(TEMPLATES / "report.typ", tmp_path)
    (tmp_path / "tables.typ").write_text(
        """#import "report.typ": *
        #set page(height: 5cm, margin: 5mm)
        #set table.hline(stroke: black)
        #for count in range(3, 15) {
          data-table((left, right), note: [Note], (("A", [A]), ("B", [B])), ..((("Row", [Row]), ("1", [1])),) * count)
          pagebreak(weak: true)
        }"""
    )
    pages = [
        page.extract_text() for page in PdfReader(io.BytesIO(typst.compile(tmp_path / "tables.typ"))).pages
    ]
    assert ["Row" in text for text in pages if "Note" in text] == [True] * 12
