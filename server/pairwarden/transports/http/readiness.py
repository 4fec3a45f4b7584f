"""Whether a replica could serve a paid order now."""

import anyio

from pairwarden.errors import PairwardenError
from pairwarden.runtime import Runtime


class Readiness:
    """Callers who ask during a check share its answer, so probes cost the database one commit at a time."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._turn = anyio.Lock()
        self._checks = 0
        self._problem: PairwardenError | None = None

    async def problem(self) -> PairwardenError | None:
        checks_before = self._checks
        async with self._turn:
            if self._checks == checks_before:
                self._problem = await self._check()
                self._checks += 1
            return self._problem

    async def _check(self) -> PairwardenError | None:
        try:
            await self._runtime.store.check_writable()
            self._runtime.installation.settings  # noqa: B018 - raises while they are broken
            await self._runtime.vault.open()
        except PairwardenError as error:
            return error
        return None
