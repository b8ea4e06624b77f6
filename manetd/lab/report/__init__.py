"""From a medium's record to figures and verdicts. No medium works out a figure of its own."""

from manetd.lab.report.model import FlowReport, Report, Verdict
from manetd.lab.report.summary import make_report
from manetd.lab.report.text import format_report

__all__ = ["FlowReport", "Report", "Verdict", "format_report", "make_report"]
