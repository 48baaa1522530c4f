"""Reports: one self-contained HTML file each, with nothing to fetch, and result workbooks."""

from gridwright.report.charts import chart_svg
from gridwright.report.page import (
    CONTENT_SECURITY_POLICY,
    Link,
    Page,
    format_cell,
    preload,
    render,
)
from gridwright.report.results import key_figures, rank_warnings, result_page, result_top, verdict

__all__ = [
    "CONTENT_SECURITY_POLICY",
    "Link",
    "Page",
    "chart_svg",
    "format_cell",
    "key_figures",
    "preload",
    "rank_warnings",
    "render",
    "result_page",
    "result_top",
    "verdict",
]
