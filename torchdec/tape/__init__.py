"""A problem's formula, recorded once as scalar operations and replayed by a native loop."""
