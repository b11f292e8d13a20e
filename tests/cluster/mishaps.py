"""Work that goes wrong. Workers import this, so it imports next to nothing."""

import os
import signal
import time

from afplatform.errors import StoreError


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def double(deaths, numbers):
    """Kills its worker at 13 always, and at 7 the first time. Each death leaves a file in ``deaths``."""
    numbers = getattr(numbers, "items", numbers)
    for number in numbers:
        if number == 13 or (number == 7 and not any(name[0] == "7" for name in os.listdir(deaths))):
            (deaths / f"{number}-{os.getpid()}").touch()
            die()
        if number < 0:
            raise StoreError(f"{number} is negative")
    return [2 * number for number in numbers]


def variable(name, item):
    return os.environ.get(name)


def nap(seconds, item):
    time.sleep(seconds)
    return os.getpid()


def pause_here(dask_worker):
    """As Dask does when memory runs short."""
    dask_worker.memory_manager.memory_pause_fraction = 1e-6


def paused_for(seconds, item):
    """A task whose memory pauses its worker while it runs."""
    from distributed import get_worker

    manager = get_worker().memory_manager
    usual, manager.memory_pause_fraction = manager.memory_pause_fraction, 1e-6
    time.sleep(seconds)
    manager.memory_pause_fraction = usual
    return get_worker().status.name
