"""For each limit of size or nesting, an input of any size. The tests and the benchmark share them."""

from tests.support.bounds import files, messages, replies

BOUNDS = [*messages.BOUNDS, *replies.BOUNDS, *files.BOUNDS]
