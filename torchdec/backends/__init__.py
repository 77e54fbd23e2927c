"""What takes a method through its generations. `base.py` says what a back end is, and `choice.py` chooses one."""
