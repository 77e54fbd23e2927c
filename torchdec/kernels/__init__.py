"""The CPU loops, on plain arrays. Each is the twin of a torch definition, except for `local`."""
