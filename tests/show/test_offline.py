import altair as alt
import pandas as pd

import tbkit as tb
from tbkit.show.document import chart_svg
from tbkit.show.forest_panel import panel
from tests.content_helpers import labels_in, size_of


def test_our_charts_and_their_copies_display_as_svg_and_no_others_do():
    trial = tb.Trial.from_records(["+X-", "+CL"])
    for chart in (tb.plot.dropout(trial), tb.plot.missing_map(trial), tb.plot.coarsening_set(trial, "1")):
        shown = chart.properties(title="Mine")._repr_mimebundle_()
        assert set(shown) == {"image/svg+xml", "text/plain"}
        assert ">Mine<" in shown["image/svg+xml"]
    assert "text/html" in alt.Chart().mark_point()._repr_mimebundle_()


def test_ordinary_altair_calls_work_on_charts_of_every_shape():
    study = tb.example("cohort")
    note = alt.Chart().mark_text(text="Mine").encode(x=alt.value(20), y=alt.value(20))
    for chart in (
        tb.plot.dropout(study.trial),
        tb.plot.missing_by_visit(study.trial),
        tb.plot.forest([study.result(study.using("observed", "available_case")[0].name)]),
    ):
        before = chart.to_dict()
        for changed in (chart + note, chart | note, alt.vconcat(chart, note), chart.properties(title="Mine")):
            assert {"Mine", "Simulated data"} <= set(labels_in(chart_svg(changed)))
        axis = chart.configure_axis(labelFontSize=20).interactive().to_dict()["config"]["axis"]
        assert axis["labelFontSize"] == 20 and "gridColor" in axis
        assert chart.to_dict() == before
        assert size_of(chart_svg(chart.properties(width=150)))[0] < size_of(chart_svg(chart))[0]
    renamed = tb.plot.missing_by_visit(study.trial).encode(y=alt.Y("count", title="Mine"))
    assert "Mine" in labels_in(chart_svg(renamed))


def test_a_forest_plot_explains_arrows_only_where_it_has_one():
    def drawn(upper):
        rows = {"label": ["a", "b"], "arm": "new", "strong": [True, False], "estimate": 0.01, "lower": -0.02}
        chart = panel(pd.DataFrame(rows | {"upper": [0.04, upper]}), "risk_difference", title="Difference")
        return chart.to_json()

    for upper, cut in ((0.05, False), (0.9, True)):
        assert ("triangle-right" in drawn(upper)) == ("An arrow" in drawn(upper)) == cut
