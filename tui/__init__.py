"""The terminal app, `torchdec-tui`. Nothing here is public but the command."""
