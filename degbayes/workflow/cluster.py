"""The connection to a Dask scheduler."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from degbayes.errors import DegbayesError
from degbayes.workflow.version import exact_version

_PATIENCE = 10  # Seconds.


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client whose workers run this very code, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise DegbayesError('--scheduler needs Dask. Install degbayes with its "dask" extra.') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address or "?", timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError):
        raise DegbayesError(
            f'--scheduler: no Dask scheduler answers at "{address}". Check that it is running, and that the address '
            "looks like tcp://HOST:8786."
        ) from None
    with client:
        _check_workers(client, address)
        try:
            yield client
        except (KilledWorker, CancelledError):
            raise DegbayesError(
                f"--scheduler: the cluster at {address} lost this work. Look at its logs and memory, and run again."
            ) from None


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError:
        raise DegbayesError(f"--scheduler: {address} has no workers. Start one with: dask worker {address}") from None
    needed = exact_version()
    for worker, running in client.run(exact_version, on_error="return").items():
        if running != needed:
            found = f"runs degbayes {running}" if isinstance(running, str) else "has an older degbayes, or none"
            raise DegbayesError(
                f"--scheduler: the worker at {worker} {found}, but this is {needed}. Install the same code there, and "
                "restart the worker."
            )
