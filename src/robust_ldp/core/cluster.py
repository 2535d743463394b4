"""Running work on a Dask cluster."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from .checks import InputError, needs

_CONNECT_SECONDS = 10


class Cluster:
    """The scheduler keeps every call and argument, so it can redo what a dead worker held."""

    def __init__(self, client: Any, delayed: Any) -> None:
        self._client, self._delayed = client, delayed

    @property
    def threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def share(self, value: object) -> Any:
        """A large argument of many calls, sent once."""
        return self._delayed(value, traverse=False)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A call to be made later. It may be an argument of another, and may be indexed."""
        return self._delayed(function)(*arguments)

    def results(self, calls: Sequence[Any]) -> Iterator[Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self._client.compute(list(calls), optimize_graph=False)
        for future in futures:
            yield future.result()


@contextmanager
def connect(scheduler: Any) -> Iterator[Cluster]:
    """`scheduler` is an address, or a `distributed.Client` that stays open."""
    with needs("cluster", "a scheduler"):
        from dask.delayed import delayed
        from distributed import Client
    open_client: Any = Client
    with ExitStack() as stack:
        if not isinstance(scheduler, Client):
            try:
                client = open_client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"cannot reach a Dask scheduler at {scheduler!r}: {error}. Check its address."
                ) from None
            scheduler = stack.enter_context(client)
        if not scheduler.nthreads():  # a cluster that scales by itself starts one for the work
            logging.getLogger("robust_ldp").warning(
                "The Dask scheduler has no workers, so this waits for one. Start one with "
                "`dask worker ADDRESS`, or leave --scheduler out."
            )
        yield Cluster(scheduler, delayed)
