"""Replacements put into work windows, under limits on the crew and the budget."""
