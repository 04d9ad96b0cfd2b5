"""A fit for people to read: text, plots and the report."""
