"""The small languages inside a rule: patterns, templates, wildcards and networks. They know nothing of requests."""
