"""The built-in suites. Reach them through `torchdec.load_problem`; nothing here is public."""
