import math

from manetd.lab.bench.plots import draw
from manetd.lab.bench.result import Column, Result, figures


def test_a_figure_beyond_its_bound_is_a_miss():
    result = figures()
    result.note("idle", 0.31, "%", at_most=0.3)
    result.note("speed", 0.95, "of that", at_least=0.95)
    result.note("rounds", 7, "")
    assert [(each.text, each.met) for each in result.targets] == [
        ("idle: at most 0.3 %", False),
        ("speed: at least 0.95 of that", True),
    ]
    assert draw(result) is None


def test_a_table_is_drawn_with_a_labelled_bar_for_each_figure():
    columns = (Column("Routing", "routing"), Column("wait", "wait", "{:.1f} s"))
    rows = [{"routing": "a", "wait": 2}, {"routing": "b", "wait": math.inf}]
    [axes] = draw(Result(columns, rows)).axes
    assert [bar.get_width() for bar in axes.patches] == [2, 0]
    assert [text.get_text() for text in axes.texts] == ["2.0 s", "inf s"]
    assert [text.get_text() for text in axes.get_yticklabels()] == ["a", "b"]
