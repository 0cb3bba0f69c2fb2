"""Two directions at once."""

from __future__ import annotations

from collections.abc import Awaitable, Callable

import anyio


async def until_first_ends(*jobs: Callable[[], Awaitable[None]]) -> None:
    """Cancels the others, and raises that job's own exception rather than a group."""
    errors: list[Exception] = []

    async def run(job: Callable[[], Awaitable[None]]) -> None:
        try:
            await job()
        except Exception as error:
            errors.append(error)
        tasks.cancel_scope.cancel()

    async with anyio.create_task_group() as tasks:
        for job in jobs[1:]:
            tasks.start_soon(run, job)
        await run(jobs[0])
    if errors:
        raise errors.pop(0)
