"""DE on an NVIDIA GPU, a whole burst of generations in one launch. Start at `backend.py`."""
