"""A PDF as pypdf reads it, and what every report's PDF must meet."""

import math
import re
from itertools import pairwise
from typing import NamedTuple

import pytest
from pypdf import PdfReader

HEAD, FOOT = 68, 62  # the running heads lie within these points of the edges


class Piece(NamedTuple):
    """Some text, with its size as printed and the point at which it starts."""

    text: str
    size: float
    x: float
    y: float


def pieces(page):
    found = []

    def note(text, outer, inner, font, size):
        (a, b, c, d, e, f), (_, _, across, up, x, y) = outer, inner
        scale = math.hypot(across * a + up * c, across * b + up * d)
        found.append(Piece(text.strip(), size * scale, x * a + y * c + e, x * b + y * d + f))

    page.extract_text(visitor_text=note)
    return [piece for piece in found if piece.text]


def _items(pdf, items):
    for item in items:
        if isinstance(item, list):
            yield from _items(pdf, item)
        else:
            yield item, pdf.get_destination_page_number(item)


def bookmarks(pdf):
    """Each bookmark's title and the index of its page, in order."""
    return [(item.title, page) for item, page in _items(pdf, pdf.outline)]


def assert_meets_the_specification(path):
    pdf = PdfReader(path)
    for number, page in enumerate(pdf.pages, 1):
        small = "".join(piece.text for piece in pieces(page) if round(piece.size, 2) < 9)
        assert not small, f"page {number} has type under 9 points: {small}"
    marked = [(title.partition(":")[0], page) for title, page in bookmarks(pdf)]
    texts = [" ".join(page.extract_text().split()) for page in pdf.pages]
    captions = {
        (name, page)
        for page, text in enumerate(texts)
        for name in re.findall(r"((?:Table|Figure) \d+):", text)
    }
    assert captions and {mark for mark in marked if re.match("Table |Figure ", mark[0])} == captions
    pikepdf = pytest.importorskip("pikepdf", reason="on macOS it is installed by hand")
    assert pdf.page_mode == "/UseOutlines"
    with pikepdf.open(path) as file:
        assert file.is_linearized and file.check_linearization()


def assert_pages_are_well_filled(path):
    """No page from the first section to the last is half empty, or ends in a heading or a lead-in."""
    pdf = PdfReader(path)
    marks = bookmarks(pdf)
    first = next(page for title, page in marks if title.startswith("1 "))
    tops = [(page, float(item.top)) for item, page in _items(pdf, pdf.outline) if "Appendix" in item.title]
    appendices = {page for page, top in tops if top > tops[0][1] - 1}  # those that start a page
    headings = {re.sub(r"\s", "", title) for title, _ in marks if title[0].isdigit()}
    for index in range(first, len(pdf.pages) - 1):
        top = float(pdf.pages[index].mediabox.top) - HEAD
        body = [piece for piece in pieces(pdf.pages[index]) if FOOT < piece.y < top]
        lowest = min(piece.y for piece in body)
        line = re.sub(r"\s", "", "".join(piece.text for piece in body if piece.y < lowest + 1))
        leads_in = line.endswith(":") and len(line) < 70  # a full line may be in mid-paragraph
        leads_in &= not re.fullmatch(r"-?[a-z_]{1,25}:", line)  # a key of the study file
        assert line not in headings and not leads_in, f"page {index + 1} ends in {line}"
        assert index + 1 in appendices or lowest < (top + FOOT) / 2, f"page {index + 1} is half empty"
    for section, parts in pairwise(pdf.outline):
        if isinstance(parts, list):  # nor does a figure float up into the section before its own
            start, *places = [(page, -float(item.top)) for item, page in _items(pdf, [section, parts])]
            assert start <= min(places), section.title
