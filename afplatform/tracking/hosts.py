"""The addresses under which MLflow's server will answer a browser.

It checks the ``Host`` of every request, and the ``Origin`` of every POST. Listing runs is a POST, so under a name
that passes only the first check the pages open and stay empty.
"""

import ipaddress
import os
import re
import socket
from collections.abc import Sequence
from urllib.parse import urlsplit

import psutil

from afplatform.errors import UsageError

_HOSTS, _ORIGINS = "MLFLOW_SERVER_ALLOWED_HOSTS", "MLFLOW_SERVER_CORS_ALLOWED_ORIGINS"
_EVERYWHERE = ("", "0.0.0.0", "::")
_LOCAL = ("127.0.0.1", "localhost", "::1")
_USUAL_PORTS = {"http": 80, "https": 443}


def origin(scheme: str, host: str, port: int | None) -> str:
    """As a browser writes it."""
    name = f"[{host}]" if ":" in host else host.lower()
    return f"{scheme}://{name}" + f":{port}" * (port not in (None, _USUAL_PORTS[scheme]))


def own_url(host: str, port: int) -> str:
    """Where this machine reaches a server that listens on ``host``."""
    return origin("http", ("::1" if ":" in host else "127.0.0.1") if host in _EVERYWHERE else host, port)


def public_url(text: str, port: int) -> str:
    """A bare name stands for this server's own port."""
    try:
        parts = urlsplit(text if "://" in text else f"//{text}")
        name, given = (parts.hostname or "").encode("idna").decode(), parts.port
        if (
            parts.scheme in ("", *_USUAL_PORTS)
            and re.fullmatch(r"[\w.:-]+", name)
            and "@" not in parts.netloc
        ):
            site = origin(parts.scheme or "http", name, given or (None if parts.scheme else port))
            return site + parts.path.rstrip("/")
    except ValueError:
        pass
    raise UsageError("--url takes one address without a login or a *, as in https://mlflow.example.org")


def allowing(host: str, port: int, urls: Sequence[str]) -> dict[str, str]:
    """MLflow's variables for the names of this server and for ``urls``, on top of what is allowed already."""
    names = _machine_names() if host in _EVERYWHERE else [host] * (host not in _LOCAL)
    sites = [urlsplit(url) for url in (*(origin("http", name, port) for name in names), *urls)]
    if not sites:
        return {}
    from mlflow.server.security_utils import get_default_allowed_hosts  # which imports the whole server

    hosts = [os.environ[_HOSTS]] if os.environ.get(_HOSTS) else get_default_allowed_hosts()
    for site in sites:  # a proxy may pass on the name with its own port, with ours or with none
        name = origin("http", site.hostname or "", None).removeprefix("http://")
        hosts += [name, f"{name}:{port}", f"{name}:{site.port or _USUAL_PORTS[site.scheme]}"]
    origins = [os.environ.get(_ORIGINS, ""), *(f"{site.scheme}://{site.netloc}" for site in sites)]
    return {_HOSTS: ",".join(dict.fromkeys(hosts)), _ORIGINS: ",".join(filter(None, origins))}


def _machine_names() -> list[str]:
    addresses = [
        str(ipaddress.ip_address(found.address.partition("%")[0]))
        for interface in psutil.net_if_addrs().values()
        for found in interface
        if found.family in (socket.AF_INET, socket.AF_INET6)
    ]
    return [socket.gethostname(), socket.gethostname().partition(".")[0], *addresses]
