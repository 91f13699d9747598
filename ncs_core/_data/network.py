"""The one door to the network."""

import ipaddress
import os
import time
from typing import Any
from urllib.parse import urlsplit

import requests

_ADDRESSES = {
    "NCS_BLS_FILES_URL": "https://download.bls.gov/pub/time.series/li",
    "NCS_BLS_API_URL": "https://api.bls.gov/publicAPI",
    "NCS_FRED_URL": "https://fred.stlouisfed.org/graph/fredgraph.csv",
}
_SECRETS = ("NCS_CONTACT_EMAIL", "NCS_BLS_API_KEY")
_LARGEST_REPLY = 50_000_000


class DownloadError(ValueError):
    """A series could not be had. The message never holds the contact address or the key."""

    def __init__(self, message: str) -> None:
        for secret in filter(None, (os.environ.get(name, "").strip() for name in _SECRETS)):
            message = message.replace(secret, "[hidden]")
        super().__init__(message)


def address(variable: str) -> str:
    return (os.environ.get(variable) or _ADDRESSES[variable]).rstrip("/")


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_allowed(url: str) -> None:
    if os.environ.get("NCS_OFFLINE", "0") not in ("", "0") and not is_loopback(url):
        raise DownloadError("NCS_OFFLINE is set, which forbids downloads")


class Session(requests.Session):
    """Applies the offline rule to every request, redirects included, and turns failures into one plain line."""

    def __init__(self) -> None:
        super().__init__()
        self.patience = float(os.environ.get("NCS_TIMEOUT") or 5)

    def send(self, request: Any, **options: Any) -> Any:
        check_allowed(request.url)
        host, deadline = urlsplit(request.url).hostname, time.monotonic() + 12 * self.patience
        options |= {"timeout": self.patience, "stream": True} | ({"proxies": {}} if is_loopback(request.url) else {})
        try:
            with super().send(request, **options) as response:
                body = bytearray()
                for chunk in response.iter_content(4096):
                    body += chunk
                    if len(body) > _LARGEST_REPLY or time.monotonic() > deadline:
                        raise DownloadError(f"the reply from {host} is too large or too slow")
        except requests.Timeout:
            raise DownloadError(f"{host} timed out after {self.patience:g} s (NCS_TIMEOUT)") from None
        except requests.RequestException:
            raise DownloadError(f"{host} could not be reached, or its reply was cut off") from None
        response._content = bytes(body)
        if response.status_code >= 400:
            hint = "; BLS wants a contact address in NCS_CONTACT_EMAIL" if response.status_code == 403 else ""
            raise DownloadError(f"{host} answered with status {response.status_code}{hint}")
        if body.lstrip()[:1] == b"<" and not response.is_redirect:
            raise DownloadError(f"{host} sent a web page in place of data")
        return response
