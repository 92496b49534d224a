"""A study's report: which sections it has, and the files that it consists of."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from tbkit._version import __version__
from tbkit.core.assets import NOTEBOOKS
from tbkit.core.crew import crew
from tbkit.core.environment import environment
from tbkit.core.errors import AnalysisError, InputError, TbkitError, choices, counted, listing
from tbkit.core.files import csv_text
from tbkit.core.progress import progress
from tbkit.report import imputed_data, manifest, own_results
from tbkit.report.footings import footings
from tbkit.report.kernel import run_in_kernel
from tbkit.report.merge import PAGE_BREAK, REFERENCES, Cover, Document, merge
from tbkit.report.notebooks import appendix, applies, as_section, is_packaged, section_name
from tbkit.report.own_text import own_blocks, read_picture
from tbkit.report.released import is_released, released_files
from tbkit.report.render import bibliography, own_project, template_files
from tbkit.report.section_cache import Settled, sections
from tbkit.show.document import Block
from tbkit.show.markup import escape
from tbkit.study.study import Study

NOT_STATED = "Not stated"
_LONG = 16_000  # letters, or about five pages
_LISTING = {"comparison": 1, "provenance": 2}  # the sections that need every result, and their turns to run


@dataclass(frozen=True)
class Report:
    """Everything but the rendering.

    Attributes:
        files: the outputs that need no renderer, by path in the output folder.
        record: the manifest's entries.
        inputs: the files that no output may replace.
        study: the study, with its results at hand.
    """

    document: Document
    templates: Mapping[str, Path]
    files: Mapping[str, bytes]
    record: Mapping[str, Any]
    inputs: tuple[Path, ...]
    study: Study


def assemble(
    study: Study,
    output: Path,
    *,
    trusted: Path | None = None,
    show_code: bool = False,
    imputed: Sequence[str] = (),
    adam: bool = False,
    jobs: int | None = 1,
    only: Path | None = None,
) -> Report:
    """Run the analyses and the notebooks.

    Args:
        trusted: a folder whose notebooks/ and templates/ the user lets run. Without one, only the
            package's code runs.
        imputed: the analyses whose imputed data are wanted.
        adam: also give the analysis data sets, of those analyses and the primary ones.
        jobs: the processes to work in. None takes the machine's cores, if the work proves long.
        only: a notebook to run alone, in the place of all the sections.
    """
    hashes, front = manifest.input_hashes(study), cover(study)
    imputed_data.check(study, imputed, adam)
    order = [only] if only else _sections(study, trusted)
    texts = {path: _read_section(path) for path in order if path.suffix == ".md"}
    templates = template_files(trusted and trusted / "templates")
    templates |= own_project(trusted)

    own = [path for path in order if path in texts or not is_packaged(path)]
    appendices = [path for path in order if not only and _is_appendix(path, study)]
    settings = {
        "TBKIT_IN_REPORT": "" if only else "1",
        "TBKIT_ARM_COLOURS": ",".join(study.spec.report.colours.arms),
        "TBKIT_TEMPLATES": str(trusted / "templates") if trusted else "",
    }
    with environment(settings), own_results.gathering():
        with crew(jobs):
            study = Settled(study, jobs)
            notebooks = [path for path in order if path not in texts and (only or applies(path, study))]
            shown = texts | _run(notebooks, study, show_code)
        results, record = own_results.with_own_rows(study), manifest.study_record(study, output)
    blocks = _arranged(order, appendices, shown) if not only else shown[only]
    front = replace(front, alerts=_alerts(study))
    sources = bibliography(templates["references.bib"])
    document = merge(_as_asked(blocks, study, whole=not only), front, sources, whole=not only)
    document = replace(document, footings=footings(study, blocks))

    files = {"results.csv": csv_text(results).encode(), **document.exports}
    files |= imputed_data.files(study, imputed, adam)
    if record["inputs"] != hashes:
        raise TbkitError("The study file or its data changed while the report was being made. Run it again.")
    own += [block["file"] for block in blocks if block.get("file")]
    own += [study.path.parent / study.spec.report.logo] if study.spec.report.logo else []
    packaged = template_files()
    own += [path for name, path in templates.items() if not _same(path, packaged.get(name))]
    record["own_files"] = {
        manifest.relative(path, study.path.parent): manifest.file_hash(path) for path in own
    }
    record["document_sha256"] = document.digest
    return Report(document, templates, files, record, (*study.input_files, *own), study)


def _run(notebooks: list[Path], study: Study, show_code: bool) -> dict[Path, list[Block]]:
    """The user's code runs first, since it may add to the results that others list, and it runs every time."""
    ours = [path for path in notebooks if is_packaged(path, but_for_prose=True)]
    theirs = [path for path in notebooks if path not in ours]
    theirs.sort(key=lambda path: _LISTING.get(section_name(path), 0))
    shown = {
        path: run_in_kernel(path, study, show_code=show_code) for path in progress(theirs, "Your notebooks")
    }
    return shown | dict(
        zip(ours, progress(sections(ours, study, show_code), "Sections", len(ours)), strict=True)
    )


def _arranged(order: list[Path], appendices: list[Path], shown: dict[Path, list[Block]]) -> list[Block]:
    """The body, the references, and the appendices. A notebook's own appendix starts at its "# Appendix" heading."""
    body: list[Block] = []
    after: list[Block] = []
    for path in order:
        blocks = shown.get(path, [])
        texts = [block.get("markdown", "") if block["kind"] == "text" else "" for block in blocks]
        starts = [at for at, text in enumerate(texts) if at and text.startswith("# Appendix")]
        cut = 0 if path in appendices else starts[0] if starts and path.suffix == ".ipynb" else len(blocks)
        held = [block for block in blocks[cut:] if block["kind"] != "redirect"]
        bare = cut and len(held) == 1 and "\n" not in texts[cut].strip()  # a heading with nothing under it
        body += blocks[:cut]
        if own := blocks[cut + bool(bare) :]:
            after += [PAGE_BREAK] * (not after or _is_long(own)) + own
    return [*body, REFERENCES, *after]


def _is_long(blocks: list[Block]) -> bool:
    """Whether an appendix starts a page. Typst sets the pages between two such breaks on a core of their own."""
    cells = [cell for block in blocks for row in block.get("rows", ()) for cell in row]
    return sum(map(len, cells + [block.get("markdown", "") for block in blocks])) > _LONG


def _as_asked(blocks: list[Block], study: Study, whole: bool) -> list[Block]:
    """Hide and reword what the study file names."""
    options = study.spec.report
    labels = [block["label"] for block in blocks if block.get("label")]
    gone = [block["from"] for block in blocks if block["kind"] == "redirect" and not block["to"]]
    if problems := [
        f"{study.path.name}, `report.{key}`: this report has no table or figure '{name}'. {choices(name, labels)}"
        for key in ("hide", "captions")
        for name in getattr(options, key)
        if whole and name not in labels + gone
    ]:
        raise InputError(*problems)

    def changed(block: Block) -> Block:
        if (name := block.get("label")) in options.hide:
            return {"kind": "redirect", "from": name, "to": None}
        return (
            {**block, "caption": str(escape(options.captions[name]))} if name in options.captions else block
        )

    return list(map(changed, blocks))


def raise_failures(failed: Sequence[str]) -> None:
    """End a run whose report is written, but lacks these analyses."""
    if failed:
        raise AnalysisError("\n".join(failed))


def failures(study: Study) -> list[str]:
    return [f"The analysis '{item.name}' failed: {item.failure}" for item in study.results() if item.failure]


def cover(study: Study) -> Cover:
    """The title block. Nothing that the study file leaves out is guessed."""
    options = study.spec.report
    status = options.status and options.status.capitalize()
    stated = {
        "Protocol": options.protocol,
        "Sponsor": options.sponsor,
        "Authors": "; ".join(options.authors),
        "Version": options.version,
        "Data cut": options.data_cut,
        "Status": status,
    }
    facts = {name: (value or "").strip() or NOT_STATED for name, value in stated.items()}
    facts["Produced"] = f"{date.today().isoformat()}, with tbkit {__version__}"
    running = [
        options.version and f"Version {options.version}",
        status,
        "Simulated data" * study.trial.simulated,
    ]
    logo = None
    if options.logo:
        path = study.path.parent / options.logo
        logo = path.suffix.lower(), read_picture(path, f"{study.path.name}, `report.logo`")
    return Cover(
        study.title,
        facts,
        running=" | ".join(filter(None, running)),
        simulated=study.trial.simulated,
        accent=options.colours.accent,
        paper=options.paper,
        logo=logo,
    )


def _alerts(study: Study) -> tuple[str, ...]:
    alerts = []
    if failed := [result.name for result in study.results() if result.failure]:
        alerts.append(
            f"{counted(len(failed), 'analysis', 'analyses')} could not be computed: {listing(failed, 20)}."
        )
    if study.trial.account and (warnings := study.trial.account.warnings):
        alerts.append(
            f"Reading the data gave {counted(len(warnings), 'warning')}. See the appendix on how they were read."
        )
    return tuple(alerts)


def numbered_notebooks(folder: Path) -> dict[str, Path]:
    """The notebooks of a folder that are sections of a report."""
    return {path.name: path for path in folder.glob("*.ipynb") if re.match(r"(?!00)\d\d-", path.name)}


def _own_sections(study: Study) -> list[Path]:
    return [study.path.parent / section.file for section in study.spec.report.sections]


def _is_appendix(path: Path, study: Study) -> bool:
    return path not in _own_sections(study) and appendix(path)


def _sections(study: Study, trusted: Path | None) -> list[Path]:
    """The files of the sections in order, whether or not they apply to this study."""
    own = _own_sections(study)
    found = numbered_notebooks(NOTEBOOKS)
    for name, path in numbered_notebooks(trusted / "notebooks").items() if trusted else ():
        if path.resolve() in map(Path.resolve, own) or not is_released(path, f"notebooks/{name}"):
            if f"notebooks/{name}" in released_files():  # the package's may have another number by now
                found = {
                    key: other
                    for key, other in found.items()
                    if other.parent != NOTEBOOKS or section_name(other) != section_name(path)
                }
            found[name] = path
    order = [path for _, path in sorted(found.items()) if path.resolve() not in map(Path.resolve, own)]
    numbered = order.copy()
    order.sort(key=appendix)
    last: dict[str | None, Path] = {section_name(path): path for path in order}
    last[None] = [path for path in order if not appendix(path)][-1]
    for former in map(Path, released_files()):  # `after` may name a section that is no longer there
        if former.suffix == ".ipynb" and (earlier := [path for path in numbered if path.name < former.name]):
            last.setdefault(section_name(former), earlier[-1])
    for section, path in zip(study.spec.report.sections, own, strict=True):
        place = f"{study.path.name}, `report.sections`"
        if not path.is_file():
            raise InputError(f"{place}: there is no file {path}. Give its path from the study file's folder.")
        if path.suffix == ".ipynb" and not trusted:
            raise InputError(
                f"{place}: {section.file} is a notebook, which can do anything that you can on this machine. "
                "If you trust it, add --run-notebooks."
            )
        if section.after not in last:
            names = [name for name in last if name]
            raise InputError(
                f"{place}: there is no section '{section.after}'. {choices(str(section.after), names)}"
            )
        order.insert(order.index(last[section.after]) + 1, path)
        last[section.after] = path  # so that several after one section keep their order
        last.setdefault(section_name(path), path)
    return order


def one_notebook(name: str, study: Study, trusted: Path | None) -> Path:
    """The notebook that `--only` names, by its section's name or by its path."""
    if Path(name).suffix == ".ipynb" and (path := Path(name)).is_file():
        if not trusted and not is_packaged(path):
            raise InputError(f"--only: {name} is your own code. If you trust it, add --run-notebooks.")
        return path.resolve()
    known = {section_name(path): path for path in _sections(study, trusted)}
    if (section := section_name(Path(name))) not in known:
        raise InputError(f"--only: there is no notebook or section '{name}'. {choices(section, known)}")
    return known[section]


def _read_section(path: Path) -> list[Block]:
    content = path.read_bytes()
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    return as_section(own_blocks(text.replace("\r\n", "\n"), path), path)


def _same(path: Path, other: Path | None) -> bool:
    return other is not None and path.read_bytes() == other.read_bytes()


def edited_files(folder: Path) -> list[str]:
    """The notebooks and templates in a user's folder that are not as tbkit has or had them. Nothing is run."""
    packaged = template_files()
    edited = [
        path
        for name, path in template_files(folder / "templates").items()
        if (name in packaged or name.startswith("methods/")) and not _same(path, packaged.get(name))
    ]
    edited += own_project(folder).values()
    for path in numbered_notebooks(folder / "notebooks").values():
        with contextlib.suppress(InputError):
            if is_released(path, f"notebooks/{path.name}") or is_packaged(path):
                continue
        edited.append(path)
    return sorted(manifest.relative(path, folder) for path in edited)
