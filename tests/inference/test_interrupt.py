"""An interrupt while nutpie samples reaches the caller."""

import signal
import threading
from itertools import count

import numpy as np
import pytest
from nutpie.compiled_pyfunc import from_pyfunc

from degbayes.inference.backends.nuts import run_nutpie


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="It sends a signal to a thread.")
def test_an_interrupt_after_the_first_chain_has_finished_is_raised():
    """The trace then has its full length, with NaN for the draws that the other chains lack."""
    draws, seen, main = 3000, count(), threading.get_ident()

    def record(x):
        if next(seen) == 1.5 * draws:
            signal.pthread_kill(main, signal.SIGINT)
        return {"x": np.array(x)}

    def density(x):
        return -float(x @ x) / 2, -x

    model = from_pyfunc(1, lambda: density, lambda *_: record, [np.dtype(float)], [(1,)], ["x"])
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A run in the background ignores it.
    try:
        with pytest.raises(KeyboardInterrupt):
            run_nutpie(model, draws=draws, tune=50, cores=1, seed=0)
    finally:
        signal.signal(signal.SIGINT, before)
