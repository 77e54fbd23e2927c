"""The loops of the evolutionary methods. Each is the twin of a torch definition, which its first line names."""
