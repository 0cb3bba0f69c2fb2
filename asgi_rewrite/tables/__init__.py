"""Redirect tables: from a spreadsheet, a mapping or a map to the answer for a request."""
