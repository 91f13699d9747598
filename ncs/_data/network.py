"""The one door to the network."""

import ipaddress
import os
import time
from contextlib import suppress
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
_PAUSES = (0.25, 1.0)  # seconds before each further try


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


class _Passing(DownloadError):
    """A fault that another try may not meet."""


def _patience() -> float:
    text = os.environ.get("NCS_TIMEOUT", "").strip() or "5"
    with suppress(ValueError):
        if 0 < float(text) < 1e6:
            return float(text)
    raise DownloadError(f"NCS_TIMEOUT must be a positive number of seconds, got {text!r}")


class Session(requests.Session):
    """Applies the offline rule to every request, redirects included, and turns failures into one plain line.

    A slow reply or a 5xx is tried again. A host that cannot be reached is not, so that fallbacks are quick.
    """

    def __init__(self, service: str, if_forbidden: str = "") -> None:
        super().__init__()
        self.service, self.if_forbidden, self.patience = service, if_forbidden, _patience()

    def _failure(self, error: requests.RequestException, who: str) -> DownloadError:
        slow = f"{who} timed out after {self.patience:g} s (NCS_TIMEOUT)"
        if isinstance(error, requests.exceptions.SSLError):
            if "certificate" not in str(error).lower():
                return DownloadError(f"the secure connection to {who} failed")
            return DownloadError(
                f"the certificate of {who} could not be verified; if your network inspects TLS, "
                "set REQUESTS_CA_BUNDLE to its certificate file"
            )
        if isinstance(error, requests.exceptions.ProxyError):
            return DownloadError(f"the proxy for {who} could not be reached or refused (HTTPS_PROXY)")
        if isinstance(error, requests.ConnectTimeout):
            return DownloadError(f"{who} could not be reached within {self.patience:g} s (NCS_TIMEOUT)")
        if isinstance(error, requests.Timeout) or "timed out" in str(error):  # in mid-reply it has another type
            return _Passing(slow)
        if isinstance(error, requests.exceptions.ChunkedEncodingError):
            return DownloadError(f"the reply from {who} was cut off")
        return DownloadError(f"{who} could not be reached, or closed the connection")

    def _send_once(self, request: Any, options: dict[str, Any]) -> Any:
        who, deadline = f"{self.service} ({urlsplit(request.url).hostname})", time.monotonic() + 12 * self.patience
        try:
            with super().send(request, **options) as response:
                body = bytearray()
                for chunk in response.iter_content(4096):
                    body += chunk
                    if len(body) > _LARGEST_REPLY:
                        raise DownloadError(f"the reply from {who} is over {_LARGEST_REPLY / 1e6:.0f} MB")
                    if time.monotonic() > deadline:
                        raise _Passing(f"the reply from {who} is too slow (NCS_TIMEOUT)")
        except requests.RequestException as error:
            raise self._failure(error, who) from None
        response._content, status = bytes(body), response.status_code
        if status >= 400:
            hint = f"; {self.if_forbidden}" if status == 403 and self.if_forbidden else ""
            raise (_Passing if status >= 500 else DownloadError)(f"{who} answered with status {status}{hint}")
        if body.lstrip()[:1] == b"<" and not response.is_redirect:
            raise DownloadError(f"{who} sent a web page in place of data")
        return response

    def send(self, request: Any, **options: Any) -> Any:
        check_allowed(request.url)
        options |= {"timeout": self.patience, "stream": True} | ({"proxies": {}} if is_loopback(request.url) else {})
        for pause in _PAUSES:
            with suppress(_Passing):
                return self._send_once(request, options)
            time.sleep(pause)
        try:
            return self._send_once(request, options)
        except _Passing as error:
            raise DownloadError(f"{error}, in {len(_PAUSES) + 1} tries") from None
