"""The small languages inside a rule: patterns, templates and expressions."""
