"""A result for people to read: a web page, a notebook display, a LaTeX table and a paragraph."""

from bayestars.views.report.latex import latex_table
from bayestars.views.report.page import Viewer, render, render_summary
from bayestars.views.report.prose import methods

__all__ = ["Viewer", "latex_table", "methods", "render", "render_summary"]
