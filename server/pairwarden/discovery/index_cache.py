"""Each source's listings, indexed and kept for a while. A source loads in the background, so none holds up another."""

import weakref
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable
from typing import Any, Generic, TypeVar

import anyio
import anyio.lowlevel

from pairwarden import current_call
from pairwarden.context import AgentContext
from pairwarden.discovery.ranking import Index, Texts
from pairwarden.errors import PairwardenError

FRESH_SECONDS = 300.0
RETRY_SECONDS = 30.0
LONG_LIST, REST_FACTOR = 5000, 30  # such a list is kept this many times as long as it took to read
WAIT_SECONDS = 4.0  # for a source, counted from when it was first asked
LOAD_SECONDS = 600.0
MAX_LISTINGS = 100_000  # of one source
MAX_LISTINGS_IN_PROCESS = 150_000  # a fleet's agents each have their own
INDEXED_IN_ONE_TURN = 100

T = TypeVar("T")


class IndexCache(Generic[T]):
    def __init__(self, context: AgentContext, key: object, load: Callable[[], AsyncIterator[tuple[T, Texts]]]):
        """`key` is whatever the listings depend on. When that changes, its owner takes a new cache."""
        self.key = key
        self.index: Index[T] = Index()
        self.fault: PairwardenError | None = None
        self._context = context
        self._load = load
        self._good_until = float("-inf")
        self._loading: tuple[anyio.Event, float] | None = None  # its end, and how long it is waited for

    @property
    def is_loading(self) -> bool:
        return self._loading is not None

    def refresh(self) -> None:
        """Starts loading if that is due. What is there stays until a load succeeds."""
        if self._loading is None and anyio.current_time() >= self._good_until:
            self._loading = (anyio.Event(), anyio.current_time() + WAIT_SECONDS)
            self._context.in_background(self._reload)

    def expire(self, within: float = 0.0) -> None:
        self._good_until = min(self._good_until, anyio.current_time() + within)

    async def wait(self) -> None:
        if self._loading is not None:
            loaded, deadline = self._loading
            with anyio.CancelScope(deadline=min(deadline, current_call.terms().answer_by)):
                await loaded.wait()

    async def _reload(self) -> None:
        """Of the old index and the new, the larger is searched. So a long list is of use before its end."""
        self.fault = PairwardenError("INTERNAL_ERROR")  # stands if the load crashes
        self._good_until, started, index = float("inf"), anyio.current_time(), Index[T]()
        try:
            with anyio.fail_after(LOAD_SECONDS):
                async for item, texts in self._load():
                    if len(index.items) == MAX_LISTINGS:
                        raise PairwardenError(
                            "REPLY_TOO_LARGE", f"Only its first {MAX_LISTINGS:,} listings are searched."
                        )
                    index.add(item, texts)
                    self.index = index if len(index.items) > len(self.index.items) else self.index
                    if len(index.items) % INDEXED_IN_ONE_TURN == 0:
                        await anyio.lowlevel.checkpoint()
            self.index, self.fault = index, None
        except TimeoutError:
            self.fault = PairwardenError("UPSTREAM_UNAVAILABLE", f"Its list did not come in {LOAD_SECONDS:g} seconds.")
        except PairwardenError as error:
            self.fault = error
        finally:
            rest = REST_FACTOR * (anyio.current_time() - started) if len(index.items) > LONG_LIST else 0
            self.expire(within=max(RETRY_SECONDS if self.fault else FRESH_SECONDS, rest))
            _make_room_for(self)
            if self._loading is not None:
                self._loading[0].set()
            self._loading = None


_LOADED: OrderedDict[int, weakref.ref[IndexCache[Any]]] = OrderedDict()  # the least recently loaded first


def _make_room_for(newest: IndexCache[Any]) -> None:
    _LOADED.pop(id(newest), None)
    _LOADED[id(newest)] = weakref.ref(newest)
    room = MAX_LISTINGS_IN_PROCESS
    for key, reference in reversed(list(_LOADED.items())):
        cache = reference()
        if cache is None or (room := room - len(cache.index.items)) < 0:
            del _LOADED[key]
            if cache is not None:
                cache.index = Index()
                cache.expire()
