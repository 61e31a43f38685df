"""The HTML report: one page that needs no other file. `page.py` is the way in."""
