"""Replaying a tape, which `torchdec.tape` has recorded. Start at `replay.py`."""
