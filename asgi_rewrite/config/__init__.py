"""Bytes to lines, words, sections and directives, and what is wrong with them."""
