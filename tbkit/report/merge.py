"""Blocks into the one Quarto document that either renderer takes."""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256

from tbkit.core.errors import InputError, TbkitError, choices
from tbkit.show.document import Block
from tbkit.show.markup import MATH, escape, printable
from tbkit.show.notebook_view import OPTIONAL, POINTERS

SOURCE = "report.qmd"
ASSETS = ".tbkit/build"  # beside SOURCE
MARK = "# Written by tbkit from the notebooks. Edits here are lost."
PAGE_BREAK: Block = {"kind": "page-break"}
REFERENCES: Block = {"kind": "references"}
# Quarto acts on shortcodes and fences even inside code. This non-character hides them, and
# templates/report.lua takes it out once Quarto has finished.
GUARD = "\ufdd0"

_CODE = re.compile(r"(?ms)(^ *(?P<fence>`{3,}).*?^ *(?P=fence)`* *$)")
_REFERENCE = re.compile(r"\\.|`[^`\n]+`|\]\([^)\s]*\)|<\w+:[^>\s]*>|(?<!\w)@(\w(?:[\w-]*\w)?)", re.DOTALL)
_LABEL = re.compile(r"(?m)^(?:#+ .*|:::+ *)(?<!\\)\{#((?:sec|tbl|fig)-[\w-]+)[^}]*\} *$")
_NOUNS = {"sec": "section", "tbl": "table", "fig": "figure"}
_RULES = {"l": ":--", "c": ":-:", "r": "--:"}
_WIDEST, _TALLEST = 600, 760  # CSS pixels, which fit both paper sizes with a caption
_TALL = 280  # a figure above this may float, since waiting for a page with room would leave a large gap
_TALL_OPENING = 410  # the same for one that opens a section, whose heading would be left behind
_OPENING = re.compile(r"(?ms)^#+ [^\n]*\n.{0,250}\Z")


@dataclass(frozen=True)
class Cover:
    """The title block and the look. All of it is plain text.

    `running` goes at the head of each page, beside the title. `logo` is a suffix and the picture's bytes.
    `alerts` stand in boxes under the facts.
    """

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    running: str = ""
    simulated: bool = False
    accent: str = "#1f4e79"
    paper: str = "a4"
    logo: tuple[str, bytes] | None = None
    alerts: tuple[str, ...] = ()

    @property
    def short_title(self) -> str:
        """As much of the title as the head of a page has room for."""
        return self.title if len(self.title) <= 120 else self.title[:120].rsplit(" ", 1)[0] + " \u2026"


@dataclass(frozen=True)
class Footing:
    """What a table needs outside its report, in plain text.

    Each of `warnings` has the analyses that it concerns, and the wordings in which the report may give it.
    """

    population: str = ""
    warnings: tuple[tuple[str, tuple[str, ...]], ...] = ()


@dataclass(frozen=True)
class Document:
    """A merged document.

    Attributes:
        text: the Markdown, with its front matter.
        pictures: what it shows, by path under ASSETS.
        exports: each table's CSV and each figure's file, by path in the output folder.
        footings: by a table's label.
    """

    cover: Cover
    text: str
    pictures: Mapping[str, bytes]
    exports: Mapping[str, bytes]
    footings: Mapping[str, Footing] = field(default_factory=dict)

    @property
    def digest(self) -> str:
        return sha256(b"\0".join([self.text.encode(), *self.pictures.values()])).hexdigest()


def guarded(text: str) -> str:
    """Text for a code block or an attribute, in which Quarto finds nothing to act on."""
    return re.sub(r"(?m)^(?=\s*[^\w\s])|(?<=\{)(?=\{)|(?<=:)(?=:)", GUARD, text)


def _still_escaped(markdown: str) -> str:
    """Quarto reads some text a second time, after its backslashes have gone. A lone `>}}` crashes it."""
    return re.sub(r"\\([{}:])(?=\\\1)", rf"\g<0>{GUARD}", markdown)


def merge(blocks: Sequence[Block], cover: Cover, bibliography: str, *, whole: bool = True) -> Document:
    """Join the blocks. A repeated label or a reference to nothing is an error that names its source.

    Blocks that are not the `whole` report may refer to the parts that they lack.
    """
    pictures: dict[str, bytes] = {}
    exports: dict[str, bytes] = {}
    if not any(block["kind"] == "references" for block in blocks):
        blocks = [*blocks, REFERENCES]
    parts: list[str] = []
    for block in blocks:
        opens = block["kind"] == "figure" and _OPENING.search("\n\n".join(parts[-3:]))
        parts.append(_markdown(block, pictures, exports, _TALL_OPENING if opens else _TALL))
    labels = _labels(blocks, parts)
    sources = set(re.findall(r"(?m)^@\w+\{\s*([^,\s]+),", bibliography))

    def if_resolved(found: re.Match[str]) -> str:
        return found[1] if set(_references(found[1])) <= labels | sources else ""

    moved = {block["from"]: block["to"] for block in blocks if block["kind"] == "redirect"}
    if not whole:
        moved = {name: None for part in parts for name in _references(part) if name[:3] in _NOUNS} | moved
    moved = {name: moved.get(to, to) for name, to in moved.items() if name not in labels}

    def settled(prose: str) -> str:
        prose = _REFERENCE.sub(lambda found: f"@{to}" if (to := moved.get(found[1])) else found[0], prose)
        return _without({name for name, to in moved.items() if not to}, OPTIONAL.sub(if_resolved, prose))

    parts = [_outside_code(part, settled) for part in parts]
    _check_references(blocks, parts, labels | sources)
    if any(name in sources for part in parts for name in _references(part)):
        place = [block["kind"] for block in blocks].index("references")
        parts[place] = "# References {#sec-references}\n\n::: {#refs}\n:::"
    # Left to Pandoc, a heading's identifier would come from its words, which may be a user's "fig-1".
    numbers = itertools.count(1)

    def identified(prose: str) -> str:
        # Pandoc would also join "@tbl-x [@source]" into one citation, of which Quarto prints half.
        prose = re.sub(r"(?<!\\)(@(?:sec|tbl|fig)-[\w-]+)(?![^\S\n]*\n\s*\n)\s+(?=\[)", r"\1&#32;", prose)
        bare = r"(?m)^#{1,6} (?!.*(?<!\\)\{[#.-][^{}]*\} *$).*"
        return re.sub(bare, lambda found: f"{found[0]} {{#part-{next(numbers)}}}", prose)

    body = "\n\n".join(_outside_code(part, identified) for part in parts if part)
    if cover.logo:
        pictures[f"logo{cover.logo[0]}"] = cover.logo[1]
    return Document(cover, f"{_front_matter(cover)}\n\n{_still_escaped(body)}\n", pictures, exports)


def _without(hidden: set[str], prose: str) -> str:
    """Prose that points to no hidden part. A sentence that leans on one stays, since it may hold a finding."""

    def pointers(found: re.Match[str]) -> str:
        names = re.findall(r"@([\w-]+)", found[0])
        kept = [f"@{name}" for name in names if name not in hidden]
        return found[0] if len(kept) == len(names) else f" ({', '.join(kept)})" * bool(kept)

    def noun(found: re.Match[str]) -> str:
        if found[1] not in hidden:
            return found[0]
        opens = re.search(r"(^|[.?!]\s+|\n\n)$", found.string[: found.start()])
        return f"{'A' if opens else 'a'} {_NOUNS.get(found[1][:3], 'part')} (not shown)"

    return _REFERENCE.sub(noun, re.sub(rf" (?:\({POINTERS}\)|See {POINTERS}\.)", pointers, prose))


def _front_matter(cover: Cover) -> str:
    def text(value: str) -> str:
        return _still_escaped(escape(value))

    simulated = ["**Simulated data.** No real patient is described."] * cover.simulated
    report = {
        "title": text(cover.title),
        "short-title": text(cover.short_title),
        "facts": [{"name": text(name), "value": text(value)} for name, value in cover.facts.items()],
        "running": text(cover.running),
        "alerts": [*simulated, *map(text, cover.alerts)],
        "accent": f"x{cover.accent.lstrip('#')}",  # a word, so that nothing reads it as a number
        "paper": cover.paper,
        "logo": f"{ASSETS}/logo{cover.logo[0]}" if cover.logo else False,
    }
    settings = json.dumps(report, ensure_ascii=False, indent=2).replace("\n", "\n  ")
    return f"---\n{MARK}\nengine: markdown\nreference-doc: {ASSETS}/reference.docx\nreport: {settings}\n---"


def _markdown(block: Block, pictures: dict[str, bytes], exports: dict[str, bytes], tall: int) -> str:
    match block["kind"]:
        case "text":
            return block["markdown"].strip("\n")
        case "callout":
            return f"::: {{.notice .notice-{block['type']}}}\n**{block['title'].strip()}**\n\n{block['markdown']}\n:::"
        case "verbatim":
            lines = block["text"].expandtabs(4).rstrip().splitlines()
            text = "\n".join(re.sub(r"[^ ]+", lambda word: printable(word[0]), line) for line in lines)
            fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
            return f"{fence} {block.get('language', 'text')}\n{guarded(text)}\n{fence}"
        case "table":
            if block["label"]:
                exports[f"tables/{block['label'].removeprefix('tbl-')}.csv"] = block["csv"].encode()
            return _table(block)
        case "figure":
            return _figure(block, pictures, exports, tall)
        case "page-break":
            return "::: page-break\n:::"
        case "references" | "redirect":
            return ""
    raise TbkitError(f"{block.get('source', 'The report')} has a block of unknown kind '{block['kind']}'.")


def _caption(block: Block) -> str:
    """The caption, with all after its first sentence marked, so that the lists of tables and figures omit it."""
    found = re.fullmatch(
        r"((?:\\.|[^\\*_`$\[]){15,}?\\?\.) +(?![a-z]|\\?\()(.+)", block["caption"], re.DOTALL
    )
    return f"{found[1]} [{found[2]}]{{.caption-rest}}" if found else block["caption"]


def _table(block: Block) -> str:
    rows = [block["columns"], [_RULES[side] for side in block["align"]], *block["rows"]]
    lines = "\n".join("| " + " | ".join(" ".join(cell.split("\n")) for cell in row) + " |" for row in rows)
    note = f"::: table-note\n{block['note']}\n:::\n\n" if block["note"] else ""
    if not block["label"]:
        return f"{lines}\n\n{note}".rstrip()
    return f":::: {{#{block['label']}}}\n{lines}\n\n{note}{_caption(block)}\n::::"


def _figure(block: Block, pictures: dict[str, bytes], exports: dict[str, bytes], tall: int) -> str:
    content = block["svg"].encode() if "svg" in block else block["picture"]
    suffix, label = block.get("suffix", ".svg"), block["label"]
    name = f"{label or sha256(content).hexdigest()[:16]}{suffix}"
    pictures[name] = content
    width, height = picture_size(content)
    inches = width * min(1, _WIDEST / width, _TALLEST / height) / 96
    alt = re.sub(r'[\\"&]', r"\\\g<0>", guarded(printable(block["alt"])))
    image = f'![]({ASSETS}/{name}){{width={inches:.2f}in fig-alt="{alt}"}}'
    if not label:
        return image
    exports[f"figures/{name.removeprefix('fig-')}"] = content
    figure = f":::: {{#{label}}}\n{image}\n\n{_caption(block)}\n::::"
    return f"::::: tall\n{figure}\n:::::" if 96 * inches * height / width > tall else figure


def picture_size(content: bytes) -> tuple[float, float]:
    """Width and height in CSS pixels. A picture that does not say is taken to fill the text's width."""
    size: list[float] = []
    if content.startswith(b"\x89PNG"):
        size = [int.from_bytes(content[start : start + 4]) for start in (16, 20)]
    elif content.startswith(b"\xff\xd8"):
        at = 2
        while at + 9 < len(content) and content[at + 1] not in (0xC0, 0xC1, 0xC2):  # on to the frame's header
            at += 2 + int.from_bytes(content[at + 2 : at + 4])
        size = [int.from_bytes(content[at + start : at + start + 2]) for start in (7, 5)]
    elif tag := re.search(rb"<svg[^>]*>", content):
        found = [re.search(rb'\s%b="(\d+\.?\d*)(px|pt)?"' % side, tag[0]) for side in (b"width", b"height")]
        size = [float(side[1]) * (4 / 3 if side[2] == b"pt" else 1) for side in found if side]
        if len(size) < 2 and (box := re.search(rb'viewBox="\S+ \S+ (\d+\.?\d*) (\d+\.?\d*)"', tag[0])):
            size = [float(box[1]), float(box[2])]
    return (size[0], size[1]) if len(size) == 2 and min(size) > 0 else (_WIDEST, _WIDEST / 2)


def _pieces(markdown: str) -> Iterator[tuple[str, bool]]:
    """The text in order, and for each piece whether it is prose and not a code block."""
    end = 0
    for code in _CODE.finditer(markdown):
        yield markdown[end : code.start()], True
        yield code[0], False
        end = code.end()
    yield markdown[end:], True


def _outside_code(markdown: str, change: Callable[[str], str]) -> str:
    return "".join(change(piece) if prose else piece for piece, prose in _pieces(markdown))


def _prose(markdown: str) -> str:
    text = "\n".join(piece for piece, prose in _pieces(markdown) if prose)
    return re.sub(r'fig-alt="(\\.|[^"\\])*"', "", text)


def _references(markdown: str) -> Iterable[str]:
    text = MATH.sub(lambda found: "" if found[1] else found[0], _prose(markdown))
    return [found[1] for found in _REFERENCE.finditer(text) if found[1]]


def _labels(blocks: Sequence[Block], parts: Sequence[str]) -> set[str]:
    seen: dict[str, str] = {}
    for block, part in zip(blocks, parts, strict=True):
        source = block.get("source", "the report")
        for label in _LABEL.findall(_prose(part)):
            if label in seen:
                raise InputError(f"The label '{label}' is used in {seen[label]} and in {source}. Rename one.")
            seen[label] = source
    return set(seen)


def _check_references(blocks: Sequence[Block], parts: Sequence[str], known: set[str]) -> None:
    problems = {}
    for block, part in zip(blocks, parts, strict=True):
        for name in _references(part):
            if name not in known:
                alike = sorted(other for other in known if other[:4] == name[:4]) or sorted(known)
                problems[name] = (
                    f"{block.get('source', 'The report')}: @{name} refers to nothing in this report. "
                    f"Write \\@ for a plain @. {choices(name, alike)}"
                )
    if problems:
        raise InputError(*problems.values())
