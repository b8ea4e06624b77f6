"""From a medium's record to figures and verdicts. No medium works out a figure of its own."""

from manetd.lab.report.report_model import FlowReport, Report, Verdict
from manetd.lab.report.report_text import format_report
from manetd.lab.report.run_summary import make_report

__all__ = ["FlowReport", "Report", "Verdict", "format_report", "make_report"]
