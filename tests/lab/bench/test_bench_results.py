import json
import math

from click.testing import CliRunner

from manetd.cli.bench import bench
from manetd.lab.bench import BENCHMARKS, Benchmark
from manetd.lab.bench.bench_plots import draw
from manetd.lab.bench.bench_result import Column, Result, figures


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


def test_a_figure_that_was_not_taken_is_drawn_as_a_dash():
    columns = (Column("Variant", "variant"), Column("retransmits", "retransmits", "{:.0f}"))
    rows = [{"variant": "udp", "retransmits": None}, {"variant": "tcp", "retransmits": 3}]
    [axes] = draw(Result(columns, rows)).axes
    assert [bar.get_width() for bar in axes.patches] == [0, 3]
    assert [text.get_text() for text in axes.texts] == ["-", "3"]


def test_a_plot_that_cannot_be_saved_costs_no_results(tmp_path, monkeypatch):
    rows = [{"routing": "a", "wait": 2}]
    result = Result((Column("Routing", "routing"), Column("wait", "wait")), rows)
    monkeypatch.setitem(BENCHMARKS, "start", Benchmark(lambda plan: result, 1))
    (tmp_path / "start.png").mkdir()
    done = CliRunner().invoke(bench, ["start", "--json", f"--plots={tmp_path}"])
    assert f"cannot save {tmp_path}/start.png: Is a directory" in done.stderr
    assert json.loads(done.stdout)["benchmarks"]["start"]["rows"] == rows
