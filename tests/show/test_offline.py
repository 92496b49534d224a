import altair as alt

import tbkit as tb


def test_our_charts_and_their_copies_display_as_svg_and_no_others_do():
    trial = tb.Trial.from_records(["+X-", "+CL"])
    for chart in (tb.plot.dropout(trial), tb.plot.missing_map(trial), tb.plot.coarsening_set(trial, "1")):
        shown = chart.properties(title="Mine")._repr_mimebundle_()
        assert set(shown) == {"image/svg+xml", "text/plain"}
        assert ">Mine<" in shown["image/svg+xml"]
    assert "text/html" in alt.Chart().mark_point()._repr_mimebundle_()
