"""The plot of the nodes alive over time."""

import pytest

from manetd.lab.report.alive_plot import draw_alive


def test_a_line_steps_down_by_the_mean_over_the_runs():
    sheet = draw_alive("", {"": {"aodv": [[40, 10], [-1], [], []]}}, {"": 5})
    (line,) = sheet.axes[0].lines
    assert line.get_drawstyle() == "steps-post"
    assert line.get_xydata().tolist() == [[0, 5], [0, 4.75], [10, 4.5], [40, 4.25], [42, 4.25]]


def test_each_panel_has_its_own_axes_and_each_scheme_one_look():
    panels = {
        "short": {"aodv": [], "auto": [[20]]},
        "long": {"qlr": [[]], "auto": [[200]], "aodv": [[100]]},
        "calm": {"auto": [[]]},
    }
    sheet = draw_alive("", panels, {"short": 20, "long": 40, "calm": 3})
    short, long, calm = sheet.axes
    assert [(axes.get_xlim(), axes.get_ylim()) for axes in (short, long)] == [
        ((0, 21), (0, 21)),
        ((0, 210), (0, 42)),
    ]
    looks = {(line.get_label(), line.get_color()) for axes in sheet.axes for line in axes.lines}
    assert looks == {("aodv", "C0"), ("auto", "C1"), ("qlr", "C2")}
    assert [text.get_text() for text in sheet.legends[0].texts] == ["aodv", "auto", "qlr"]
    assert [text.get_text() for text in calm.texts] == ["no node died"]


def test_a_plot_without_panels_is_refused():
    with pytest.raises(ValueError, match="at least one panel"):
        draw_alive("", {}, {})
