"""A result for people to read: a web page, a notebook display, a LaTeX table and a paragraph."""

from bayestars.results.report.latex import latex_table
from bayestars.results.report.page import render, render_summary
from bayestars.results.report.prose import methods

__all__ = ["latex_table", "methods", "render", "render_summary"]
