"""Finding the requirements that are not met together. Start at `search.py`; docs/conflicts.md has the method."""
