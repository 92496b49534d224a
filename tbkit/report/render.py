"""The two renderers: Quarto, and the two programs inside it, Pandoc and Typst, driven directly."""

import os
import re
import shutil
import tempfile
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml

from tbkit.core.assets import QUARTO_PROJECT, TEMPLATES
from tbkit.core.errors import InputError, TbkitError, choices
from tbkit.core.files import write_whole
from tbkit.report import pdf, rtf, word
from tbkit.report.merge import ASSETS, SOURCE, Document
from tbkit.report.programs import pandoc, run
from tbkit.report.released import is_released

FORMATS = {"html": "html", "pdf": "typst", "docx": "docx"}  # each with its name in Quarto and Pandoc
ALL_FORMATS = (*FORMATS, "rtf")  # RTF holds only the tables, and is the same under either renderer
OLDEST_QUARTO = (1, 9)  # the first that writes PDF/A
PROJECT = "../_quarto.yml"  # its path from templates/
_PAGE = ("page.html", "report.css", "report.lua", "crossref.lua")
_PICTURE = re.compile(rb'(<img(?: class="logo")?) src="%b/([^"/]+)"' % re.escape(ASSETS).encode())
_SOURCE = re.compile(r"(?m)^@\w+\{\s*([^,\s]+),")


def template_files(own: Path | None = None) -> dict[str, Path]:
    """The templates by their path in templates/.

    Those in the folder `own` take the place of the package's, unless they are unedited copies from a release.
    """
    theirs = _files_in(own) if own else {}
    edited = {name: path for name, path in theirs.items() if not is_released(path, f"templates/{name}")}
    return _files_in(TEMPLATES) | edited


def read_project(path: Path) -> dict[str, Any]:
    """A `_quarto.yml`."""
    try:
        project = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML. {' '.join(str(error).split())}") from None
    return project if isinstance(project, dict) else {}


def own_project(folder: Path | None) -> dict[str, Path]:
    """A user's `_quarto.yml`, if it sets the look differently, and the files that it names, as templates."""
    if folder is None or not (path := folder / "_quarto.yml").is_file() or is_released(path, path.name):
        return {}
    own, ours = (read_project(file) | {"tbkit": None, "project": None} for file in (path, QUARTO_PROJECT))
    if own == ours or not own.get("format"):  # without formats it is some other project's
        return {}
    named = [os.path.normpath(text) for text in _texts(own) if os.path.isfile(folder / text)]  # noqa: PTH113
    beside = [name for name in named if Path(name).parts[0] not in ("templates", "..", Path(name).anchor)]
    return {PROJECT: path} | {f"../{name}": folder / name for name in beside}


def _texts(setting: Any) -> Iterator[str]:
    if isinstance(setting, dict | list):
        for item in setting.values() if isinstance(setting, dict) else setting:
            yield from _texts(item)
    elif isinstance(setting, str):
        yield setting


def _files_in(folder: Path) -> dict[str, Path]:
    return {
        path.relative_to(folder).as_posix(): path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    }


def bibliography(path: Path) -> str:
    """A bibliography, with the package's sources that it lacks: a user's copy may be older than the notebooks."""
    text = path.read_text(encoding="utf-8")
    keys = set(_SOURCE.findall(text))
    entries = re.split(r"(?m)^(?=@)", (TEMPLATES / "references.bib").read_text(encoding="utf-8"))
    return "\n".join([text, *(entry for entry in entries if set(_SOURCE.findall(entry)) - keys)])


def check_formats(formats: Sequence[str]) -> None:
    for name in formats or [""]:
        if name not in ALL_FORMATS:
            raise InputError(f"--to: '{name}' is not a format. {choices(name, ALL_FORMATS)}")


def _quarto_program() -> str | None:
    """The Quarto that is running this step, or else that on the PATH."""
    running = os.environ.get("QUARTO_BIN_PATH")
    return (running and shutil.which("quarto", path=running)) or shutil.which("quarto")


@cache
def _version_of(program: str) -> str | None:
    found = re.search(r"\d+(\.\d+)+", run([program, "--version"], name="Quarto"))
    return found[0] if found else None


def quarto_version() -> str | None:
    program = _quarto_program()
    return _version_of(program) if program else None


def too_old() -> str | None:
    """A sentence, if there is a Quarto and it would write a plain PDF."""
    found, oldest = quarto_version(), ".".join(map(str, OLDEST_QUARTO))
    if found and tuple(map(int, found.split("."))) < OLDEST_QUARTO:
        return f"Quarto {found} is older than {oldest}, the first that writes PDF/A."
    return None


def choose_renderer(asked: str) -> str:
    """The renderer with its version, as the command and the manifest name it."""
    if asked not in (names := ("auto", "quarto", "embedded")):
        raise InputError(f"--renderer: '{asked}' is not a renderer. {choices(asked, names)}")
    if asked != "embedded" and quarto_version() and not too_old():
        return f"Quarto {quarto_version()}"
    if asked == "quarto":
        reason = too_old() or "Quarto is not on the PATH."
        raise InputError(f"{reason} Install a current Quarto, or use --renderer embedded.")
    return f"the embedded renderer (Pandoc {pandoc('--version').split()[1]}, Typst {version('typst')})"


def lay_out(document: Document, folder: Path, formats: Sequence[str]) -> None:
    """Write the document, and the files that it points to, into a Quarto project's folder."""
    files = {**document.pictures, "reference.docx": word.reference(document.cover)}
    if "docx" in formats:
        files |= word.bitmaps(document.pictures)
    if "pdf" in formats:
        pdf.note_small_type(document.pictures)
    shutil.rmtree(folder / ASSETS, ignore_errors=True)
    (folder / ASSETS).mkdir(parents=True)
    for name, content in files.items():
        (folder / ASSETS / name).write_bytes(content)
    (folder / SOURCE).write_text(document.text, encoding="utf-8", newline="\n")


def render(
    document: Document, formats: Sequence[str], renderer: str, templates: Mapping[str, Path]
) -> dict[str, bytes]:
    """The document by format, and with RTF each table by its path in the output folder.

    It is made in a folder of its own, which holds nothing of a study's.
    """
    with tempfile.TemporaryDirectory(prefix="tbkit-") as scratch:
        folder = Path(scratch).resolve()
        lay_out(document, folder, formats)
        for name, path in templates.items():
            (folder / "templates" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / "templates" / name)
        write_whole(folder / "templates" / "references.bib", bibliography(templates["references.bib"]))
        made: dict[str, bytes] = {}
        if "rtf" in formats:
            whole, tables = rtf.files(document, folder)
            made, formats = {"rtf": whole, **tables}, [name for name in formats if name != "rtf"]
        try:
            if formats and renderer.startswith("Quarto"):
                _quarto(folder, formats)
                return {name: read_rendered(folder / f"report.{name}") for name in formats} | made
            with ThreadPoolExecutor() as pool:
                rendered = pool.map(partial(_embedded, folder), formats)
                if "pdf" in formats:
                    with suppress(ModuleNotFoundError):
                        import_module("pikepdf")  # while Pandoc works
                return dict(zip(formats, rendered, strict=True)) | made
        except TbkitError as error:
            if lacking := re.search(r'the text [`"]+(.+?)[`"]+ could not be displayed', str(error)):
                raise TbkitError(
                    f"No font on this machine can print '{lacking[1]}' in the PDF. "
                    "Install one that has it, such as a Noto font, or use --to html,docx."
                ) from error
            raise


def read_rendered(path: Path) -> bytes:
    """A file that a renderer wrote, as it is to be delivered."""
    return pdf.finished(path) if path.suffix == ".pdf" else path.read_bytes()


def by_path(rendered: Mapping[str, bytes], stem: str) -> dict[str, bytes]:
    """What `render` gave, as the files of an output folder."""
    return {f"{stem}.{name}" if name in ALL_FORMATS else name: made for name, made in rendered.items()}


def _quarto(folder: Path, formats: Sequence[str]) -> None:
    path = folder / "_quarto.yml"  # the user's, if it came with the templates
    project, ours = (
        read_project(path if path.exists() else QUARTO_PROJECT),
        read_project(QUARTO_PROJECT)["format"],
    )
    settings = ours | (project["format"] if isinstance(project["format"], dict) else {})
    project["project"] = {"render": [SOURCE]}  # the notebooks have run already
    project["format"] = {FORMATS[name]: settings.get(FORMATS[name], "default") for name in formats}
    path.write_text(yaml.safe_dump(project), encoding="utf-8")
    run([_quarto_program() or "quarto", "render"], name="Quarto", folder=folder)


def _embedded(folder: Path, name: str) -> bytes:
    """What `_quarto.yml` asks of Quarto, with templates/crossref.lua in the place of Quarto's own filters."""
    options = {
        "html": ["--template=templates/page.html", "--toc", "--toc-depth=2", "--mathml"],
        "pdf": ["--template=templates/page.typ"],
        "docx": [f"--reference-doc={ASSETS}/reference.docx"],
    }
    # Pandoc takes long to embed files, and a user's template may name any. The package's names only pictures.
    if name == "html" and any(
        (folder / "templates" / part).read_bytes() != (TEMPLATES / part).read_bytes() for part in _PAGE
    ):
        options["html"].append("--embed-resources")
    pandoc(
        SOURCE,
        "--from=markdown",
        f"--to={FORMATS[name]}",
        f"--output=report.{'typ' if name == 'pdf' else name}",
        "--wrap=none",
        "--lua-filter=templates/crossref.lua",
        "--lua-filter=templates/report.lua",
        "--citeproc",
        "--bibliography=templates/references.bib",
        "--metadata=link-citations",
        "--metadata=lang:en-GB",
        *options[name],
        folder=folder,
    )
    if name == "pdf":
        import typst

        try:
            typst.compile(folder / "report.typ", folder / "report.pdf", root=folder, pdf_standards=["a-2b"])
        except typst.TypstError as error:
            raise TbkitError(f"Typst failed:\n{error.diagnostic}") from None
    rendered = read_rendered(folder / f"report.{name}")
    return _PICTURE.sub(partial(_embed, folder), rendered) if name == "html" else rendered


def _embed(folder: Path, found: re.Match[bytes]) -> bytes:
    path = folder / ASSETS / found[2].decode()
    kind = {".svg": b"svg+xml", ".png": b"png"}.get(path.suffix.lower(), b"jpeg")
    return b'%b role="img" src="data:image/%b;base64,%b"' % (found[1], kind, b64encode(path.read_bytes()))
