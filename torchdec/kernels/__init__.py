"""The CPU's loops, on plain arrays. Each folder says what it holds; the files here are shared by several of them."""
