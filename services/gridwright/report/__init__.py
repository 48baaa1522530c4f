"""Reports: one self-contained HTML file each, with no script and nothing to fetch."""

from gridwright.report.page import Link, Page, render
from gridwright.report.results import key_figures, result_page, verdict

__all__ = ["Link", "Page", "key_figures", "render", "result_page", "verdict"]
