"""Naming a process so that another can tell, later, whether it has died."""

import socket

import psutil


def process_name(pid: int) -> str:
    """With the start time, since process ids are used again. It counts from boot, as clocks get set."""
    return f"{socket.gethostname()} {pid} {psutil.Process(pid).create_time() - psutil.boot_time():.0f}"


def has_died(process: str) -> bool:
    """Known only for a process of this machine."""
    host, pid, started_s = process.rsplit(" ", 2)
    if host != socket.gethostname():
        return False
    try:
        zombie = psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        return zombie or abs(int(process_name(int(pid)).rpartition(" ")[2]) - int(started_s)) > 2
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)
