import json
import zipfile

import nbformat
import pytest
from nbclient import NotebookClient

from tbkit.workshop.answers import KEYS
from tbkit.workshop.course import SOURCE, write_course

LESSONS = sorted(path.name for path in SOURCE.glob("*.ipynb"))

# What each lesson's prose says of its own results, checked in the lesson's kernel once it has run.
HOLDS = """
def holds(result, measure, arm=None):
    row = result.row(measure, arm)
    return row.lower < truth.row(measure, arm).estimate < row.upper
def passes(result):
    return result.row("risk_difference").verdict == "non-inferior"
"""
CLAIMS = {
    "1": "passes(naive), not passes(truth), not passes(mended), holds(mended, 'risk_difference')",
    "2": "holds(seen['Completely at random'], 'risk', 'short'), not holds(naive, 'risk', 'short'), "
    "holds(mended, 'risk', 'short'), not holds(imputed['Not at random'], 'risk', 'short')",
    "3": "*(r.row('converted_by', 'new').upper < truth.row('converted_by', 'new').estimate "
    "for r in list(results.values())[1:]), holds(mended, 'converted_by', 'new')",
    "4": "abs(pooled_se - mended.row('risk', 'short').se) < 1e-12, pooled_se > 1.1 * variance.max() ** 0.5",
    "5": "not holds(naive, 'risk', 'new'), holds(mended, 'risk', 'new'), "
    "[holds(r, 'risk', 'new') for r in results.values()] == [True, False, True]",
    "6": "passes(naive), not passes(truth), holds(mended, 'risk_difference')",
    "7": "(folder / 'report' / 'report.html').is_file(), tb.load_study(folder).trial.simulated, "
    "abs(week_2.event.mean() - simulated.complete.cultures[:, 2].mean()) < 0.03",
}


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    write_course(folder)
    return folder


def exercises(notebook):
    return [cell for cell in notebook.cells if "exercise" in cell.metadata.get("tags", ())]


@pytest.mark.notebooks
@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_runs_solved_and_unsolved_and_shows_what_it_says(course, name):
    solved, unsolved = (nbformat.read(folder / name, 4) for folder in (course / "solutions", course))
    answers, blanks = exercises(solved), exercises(unsolved)
    assert [cell for cell in solved.cells if cell not in answers] == [
        cell for cell in unsolved.cells if cell not in blanks
    ]
    claims = nbformat.v4.new_code_cell(f"{HOLDS}\nclaims = [{CLAIMS[name[0]]}]\nassert all(claims), claims")
    solved.cells += [claims, *blanks]
    NotebookClient(solved, timeout=900, resources={"metadata": {"path": course}}).execute()

    def said(cells):
        return {cell.outputs[-1].data["text/plain"].partition(".")[0] for cell in cells}

    assert said(answers) == {"Right"} and said(blanks) == {"Not answered yet"}
    assert [
        out for cell in solved.cells for out in cell.get("outputs", ()) if "Error" in out.get("text", "")
    ] == []


def test_every_exercise_has_a_key_and_a_blank(course):
    cells = [cell for name in LESSONS for cell in exercises(nbformat.read(course / name, 4))]
    assert [cell.source.partition('check("')[2][:2] for cell in cells] == list(KEYS)
    assert all(" = ...\n" in cell.source and "# answer" not in cell.source for cell in cells)


def test_the_course_has_slides_a_guide_and_a_day_of_lessons(course):
    rows = [line.split("|") for line in (course / "README.md").read_text().splitlines() if ".ipynb" in line]
    assert len(rows) == len(LESSONS) >= 6
    assert (
        sum(int(row[2]) for row in rows) == 6 * 60
        and "six hours" in (course / "instructor/guide.md").read_text()
    )
    headings = [
        line for line in (course / "instructor/slides.qmd").read_text().splitlines() if line[:1] == "#"
    ]
    slides = [
        name
        for name in zipfile.ZipFile(course / "instructor/slides.pptx").namelist()
        if "slides/slide" in name
    ]
    assert len(slides) > len(headings) > 4 * len(LESSONS)


def test_a_learners_work_is_never_overwritten(command, tmp_path):
    mine = tmp_path / LESSONS[0]
    mine.write_text("my work")
    code, out, _ = command("workshop", tmp_path)
    assert (code, mine.read_text()) == (0, "my work") and "Kept 1 file" in out
    assert json.loads((tmp_path / LESSONS[1]).read_text())["cells"]
    code, _, err = command("workshop", mine)
    assert code == 2 and "is a file" in err
