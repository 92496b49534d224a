"""`tbkit report`: from a study file to its report, and the two steps of a plain `quarto render`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from tbkit.core.environment import QUICK_START, environment
from tbkit.core.errors import InputError, TbkitError, listing
from tbkit.core.files import write_whole

_USUAL = "html,pdf"


def register(app: typer.Typer) -> None:
    app.command()(report)
    app.command("quarto-step", hidden=True)(quarto_step)


def report(
    context: typer.Context,
    study: Annotated[
        str | None,
        typer.Argument(help="A study file, or the name of an example.", show_default="study.yml"),
    ] = None,
    output: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write in.")] = Path("output"),
    to: Annotated[
        str, typer.Option(metavar="FORMATS", help="Any of html, pdf, docx, and rtf for the tables.")
    ] = _USUAL,
    renderer: Annotated[
        str, typer.Option(metavar="auto|quarto|embedded", help="auto takes Quarto where it is installed.")
    ] = "auto",
    show_code: Annotated[bool, typer.Option("--show-code", help="Print the notebooks' code too.")] = False,
    only: Annotated[
        str | None, typer.Option(metavar="NOTEBOOK", help="Render one notebook alone, by its name or path.")
    ] = None,
    imputed: Annotated[
        list[str] | None,
        typer.Option(metavar="ANALYSIS", help="Also write this analysis's imputed data. May be repeated."),
    ] = None,
    adam: Annotated[
        bool,
        typer.Option(
            "--adam", help="Also write the primary and --imputed analyses' outcomes as SAS transport files."
        ),
    ] = False,
    run_notebooks: Annotated[
        bool,
        typer.Option(
            "--run-notebooks",
            help="Use the notebooks and templates beside the study file. They are code: trust them first.",
        ),
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1, help="Processes to work in. It changes no number.", show_default="the cores, up to 4"
        ),
    ] = None,
    verify: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write nothing: recompute the report in this folder, and compare."),
    ] = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Make the HTML again on each save, until Ctrl+C.")
    ] = False,
) -> None:
    """Run a study's analyses and write its report, results.csv and manifest.json."""
    if verify is not None:
        _verify(verify, study, jobs)
        return
    from tbkit.core.crew import crew

    if not (watch or only or (output / "manifest.json").exists()):  # so the analyses have yet to run
        context.with_resource(crew(jobs)).expect("tbkit.report.section_cache", "tbkit.show.theme")
    with environment(QUICK_START):
        from tbkit.report import folder, render
        from tbkit.study.study import study_path

    formats = list(dict.fromkeys(to.lower().replace(",", " ").split()))
    render.check_formats(formats)
    folder.check_folder(output)
    if only and (adam or imputed):
        raise InputError("--only writes one notebook's section and no data. Leave out --adam and --imputed.")
    path = study_path(study or "study.yml")
    if watch and to == _USUAL:
        formats = ["html"]
    if watch and renderer == "auto" and not (run_notebooks and render.own_project(path.parent)):
        renderer = "embedded"  # Quarto takes several times as long
    if renderer == "auto" and (reason := render.too_old()):
        typer.echo(f"Note: {reason} It is not used.", err=True)
    renderer = render.choose_renderer(renderer)
    if formats == ["rtf"]:  # Quarto has no part in it
        renderer = render.choose_renderer("embedded")
    make = partial(
        _make, path, output, formats, renderer, show_code, only, imputed or (), adam, run_notebooks, jobs
    )
    if watch:
        from tbkit.report.watch import on_each_save

        on_each_save(path, make)
    else:
        make()


def _make(
    study: Path,
    output: Path,
    formats: list[str],
    renderer: str,
    show_code: bool,
    only: str | None,
    imputed: Sequence[str],
    adam: bool,
    run_notebooks: bool,
    jobs: int | None,
) -> tuple[Path, ...]:
    """Write the report, and give the files that it was made from."""
    from tbkit.report import build, publish, render
    from tbkit.study.study import load_study

    loaded = load_study(study)
    home = loaded.path.parent
    if not run_notebooks and (unused := build.edited_files(home)):
        typer.echo(f"Note: your {listing(unused)} will not be used without --run-notebooks.", err=True)
    trusted = home if run_notebooks else None
    if trusted and (home / "_quarto.yml").is_file():
        show_code |= (render.read_project(home / "_quarto.yml").get("tbkit") or {}).get("show-code") is True
    if render.own_project(trusted) and not renderer.startswith("Quarto"):
        typer.echo("Note: only Quarto can follow your _quarto.yml, so it is not used.", err=True)
    alone = build.one_notebook(only, loaded, trusted) if only else None
    made = build.assemble(
        loaded,
        output,
        trusted=trusted,
        only=alone,
        show_code=show_code,
        imputed=imputed,
        adam=adam,
        jobs=jobs,
    )
    typer.echo(f"Rendering with {renderer}.")
    rendered = render.render(made.document, formats, renderer, made.templates)
    if alone:  # it leaves a whole report in that folder as it is
        for name in formats:
            write_whole(output / f"{alone.stem}.{name}", rendered[name])
            typer.echo(f"Wrote {output / alone.stem}.{name}.")
        return (*made.inputs, alone)
    files = render.by_path(rendered, "report")
    publish.deliver(
        output, {**files, **made.files}, {"renderer": renderer, **made.record}, inputs=made.inputs
    )
    names = ", ".join(str(output / f"report.{name}") for name in formats)
    typer.echo(f"Wrote {names}{' (simulated data)' if loaded.trial.simulated else ''}.")
    folders = sorted({name.partition("/")[0] + "/" for name in made.files if "/" in name})
    typer.echo(f"Also in {output}: {', '.join(['results.csv', 'manifest.json', *folders])}")
    if (changes := "adam/changes.csv") in made.files:
        typer.echo(f"Note: {output / changes} lists what was changed to fit SAS transport files.", err=True)
    for warning in loaded.trial.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    warned: dict[str, list[str]] = {}
    for result in made.study.results():
        for warning in result.warnings:
            warned.setdefault(warning, []).append(result.name)
    for warning, analyses in warned.items():
        typer.echo(f"Warning, {listing(analyses)}: {warning}", err=True)
    build.raise_failures(build.failures(made.study))
    return made.inputs


def _verify(folder: Path, study: str | None, jobs: int | None) -> None:
    from tbkit.report.verify import verify

    findings = verify(folder, study, jobs=jobs)
    for word, sentences in [
        ("Agrees", findings.agreements),
        ("DIFFERS", findings.differences),
        ("CORRECTED", findings.corrected),
        (
            "NOT COMPUTED ANEW",
            [f"'{name}', which a notebook of the user's gave." for name in findings.unchecked],
        ),
        ("Note", findings.notes),
    ]:
        for sentence in sentences:
            typer.echo(f"{word}: {sentence}")
    if findings.differences:
        raise TbkitError(f"The report in {folder} is not confirmed.")
    if findings.corrected:
        raise TbkitError(
            f"The report in {folder} has numbers that tbkit has since corrected. All else agrees. Make it again."
        )
    if findings.unchecked:
        typer.echo(
            f"The study file's analyses in {folder} are confirmed. To check the others, make the report again "
            "with --run-notebooks, and compare results.csv."
        )
    else:
        typer.echo(f"All agrees: the report in {folder} is confirmed.")


def quarto_step(step: str) -> None:
    """What templates/quarto.lua calls before and after Quarto renders the project."""
    from tbkit.report import project

    if step == "before":
        for note in project.before_quarto(Path.cwd()):
            typer.echo(note, err=True)
    elif step == "after":
        project.after_quarto(Path.cwd())
    elif step == "before-notebook":
        project.before_notebook(Path.cwd())
    elif step == "after-notebook":
        project.after_notebook(Path.cwd())
    else:
        raise InputError(f"There is no step '{step}'.")
