"""The back end that runs the kernels. Start at `backend.py`."""
