"""The default method: adaptive DE and a local SQP search side by side."""

from .method import Auto

__all__ = ["Auto"]
