"""Tunes Python's garbage collector for a server that has finished starting."""

import gc

OBJECTS_PER_COLLECTION = 20_000  # at the default, each collection walks the requests in flight and frees little


def collect_less_often() -> None:
    gc.freeze()  # what has been imported stays, so no collection need walk it again
    gc.set_threshold(OBJECTS_PER_COLLECTION)
