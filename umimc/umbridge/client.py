"""Requests to a UM-Bridge server, and whom to blame when one fails: the sample, or the server."""

import json
import logging
import math
import os
import re
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ..checks import positive_number
from ..sampling.failures import Outage
from .http import Exchange

log = logging.getLogger("umimc")

Question = Mapping[str, Any]

_SECONDS_TO_CONNECT = 30.0
_LONGEST_TIMEOUT = 1e6  # a socket must take a hundred times as much
_TIMEOUTS_OF_PATIENCE = 10
_SECONDS_OF_RETRIES = 60.0
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 5.0
_UNAVAILABLE = (429, 502, 503)
_WRONG_ADDRESS_OR_PASSWORD = (401, 403, 404, 405, 407)
_ERRORS_OF_THE_SERVER = ("ModelNotFound", "UnsupportedFeature")
# The umbridge package's server writes Python's own spelling of what JSON lacks.
_PYTHON_WORDS = re.compile(rb"(?<=[\[,\s])(?:-?nan|-?inf|None)(?=[,\]\s])")
_JSON_WORDS = {b"inf": b"Infinity", b"-inf": b"-Infinity"}
_INTERPRETER = uuid.uuid4().hex


class BadReply(Exception):
    """The server replied with an error, or with something that the protocol does not allow."""


def _this_process() -> tuple[str, int]:
    return _INTERPRETER, os.getpid()


@dataclass(frozen=True)
class Server:
    """A server's address. It holds no connection, so it can be sent to other processes.

    The password is kept apart from the address, which messages, checkpoints and logs repeat.
    """

    url: str
    timeout: float
    auth: tuple[str, str] | None = field(repr=False)
    home: tuple[str, int] = field(default_factory=_this_process, repr=False)

    @classmethod
    def checked(cls, url: Any, timeout: Any) -> Server:
        """Check the user's arguments, and that httpx is there. No request is made."""
        address, auth = _checked_url(url)
        return cls(address, min(positive_number(timeout, "timeout"), _LONGEST_TIMEOUT), auth)

    def ask(
        self, route: str, key: str, question: Question | None = None, probe: Question | None = None
    ) -> Any:
        """One field of the server's reply.

        `probe` is a cheap question for the same route. With it, a request that may be waiting
        behind others is not failed for that.
        """
        response = self._when_available(route, question, probe)
        status, reply = response.status_code, _parse(response.content)
        # The C++ server leaves the body empty when the model throws, and puts the text here.
        excerpt = repr(response.headers.get("EXCEPTION_WHAT") or response.text[:200])
        if isinstance(reply, dict) and isinstance(error := reply.get("error"), dict):
            bad = self.bad(route, f"the error {error.get('type')}: {error.get('message')}")
            raise Outage(bad) if error.get("type") in _ERRORS_OF_THE_SERVER else bad
        if status != 200:
            bad = self.bad(route, f"HTTP status {status}: {excerpt}")
            if status in _WRONG_ADDRESS_OR_PASSWORD:
                raise Outage(f"{bad} Check the address, and any password in it.")
            raise bad
        if reply is None:
            raise self.bad(route, f"invalid JSON: {excerpt}")
        if not isinstance(reply, dict) or key not in reply:
            raise self.bad(route, f'no "{key}": {excerpt}')
        return reply[key]

    def patient(self) -> Server:
        """The same server, for a question that takes no time but may have to wait for a solve."""
        return replace(self, timeout=_TIMEOUTS_OF_PATIENCE * self.timeout)

    def bad(self, route: str, what: str) -> BadReply:
        """The error for an unusable reply."""
        return BadReply(f"{self._title} answered /{route} with {what.removesuffix('.')}.")

    @property
    def _title(self) -> str:
        return f"The UM-Bridge server at {self.url}"

    def _when_available(self, route: str, question: Question | None, probe: Question | None) -> Any:
        """Ask again while a proxy says that the server is away or overloaded."""
        seconds = min(_SECONDS_OF_RETRIES, self.patient().timeout)
        deadline, pause = math.inf, _FIRST_PAUSE
        while (response := self._respond(route, question, probe)).status_code in _UNAVAILABLE:
            deadline = min(deadline, time.monotonic() + seconds)
            if (left := deadline - time.monotonic()) <= 0:
                what = f"HTTP status {response.status_code} for {seconds:g} seconds"
                raise Outage(f"{self.bad(route, what)} Call again once it is back.")
            log.info("%s has the status %d. It is asked again.", self._title, response.status_code)
            wish = response.headers.get("Retry-After", "")
            time.sleep(min(max(pause, float(wish) if wish.isdecimal() else 0), left))
            pause = min(2 * pause, _LONGEST_PAUSE)
        return response

    def _respond(
        self, route: str, question: Question | None, probe: Question | None, again: bool = True
    ) -> Any:
        import httpx

        exchange = self._send(route, question, lasting=probe is not None)
        ended = exchange.wait(self.timeout)
        # The run may have had other requests there. A worker cannot see those of the others.
        in_company = exchange.overlapped or self.home != _this_process()
        if not ended and probe is not None and in_company:
            ended = self._wait_in_queue(exchange, route, probe)
        error = exchange.error
        if ended and exchange.response is not None:
            return exchange.response
        unreachable = httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError
        misdirected = httpx.TooManyRedirects, httpx.UnsupportedProtocol, httpx.InvalidURL
        if isinstance(error, unreachable + misdirected):
            raise Outage(
                f"{self._title} cannot be reached ({error}). Is it running, at that address?"
            ) from error
        if error is None or isinstance(error, httpx.TimeoutException):
            raise TimeoutError(
                f"{self._title} did not answer /{route} within {self.timeout:g} seconds. Raise "
                "timeout if the model needs longer."
            )
        if not isinstance(error, httpx.HTTPError):
            raise error
        if again and in_company:  # another request may have crashed the server
            time.sleep(_FIRST_PAUSE)
            return self._respond(route, question, probe, again=False)
        raise self.bad(route, f"a broken reply ({error}), so it may have crashed") from error

    def _send(self, route: str, question: Question | None, lasting: bool) -> Exchange:
        # A solve that is given up still holds its place at the server. Leaving its request open
        # is how later ones know that they may be waiting behind it.
        lifetime = self.timeout * (_TIMEOUTS_OF_PATIENCE + 2 if lasting else 1)
        connect = min(0.9 * self.timeout, _SECONDS_TO_CONNECT)
        return Exchange(f"{self.url}/{route}", self.auth, question, connect, lifetime)

    def _wait_in_queue(self, exchange: Exchange, route: str, probe: Question) -> bool:
        """Whether a late request is answered within the time limit from when it surely started.

        The protocol does not say when a solve starts. But servers take requests in turn, so it
        has started once a later one is answered.
        """
        later = None
        for _ in range(_TIMEOUTS_OF_PATIENCE - 1):
            if later is None or later.wait(0):
                later = self._send(route, probe, lasting=True)
            if exchange.wait(self.timeout):
                return True
            if later.wait(0) and later.response and later.response.status_code not in _UNAVAILABLE:
                return exchange.wait(later.ended + self.timeout - time.monotonic())
        raise Outage(
            f"{self._title} did not answer /{route} within {self.patient().timeout:g} seconds, nor "
            "a later request. If a solve has stalled there, restart the server. If it is only "
            "busy, use fewer workers or raise timeout."
        )


def _parse(content: bytes) -> Any:
    """The JSON in a reply, or None."""
    with suppress(ValueError, RecursionError):
        return json.loads(content)
    with suppress(ValueError, RecursionError):
        return json.loads(_PYTHON_WORDS.sub(lambda word: _JSON_WORDS.get(word[0], b"NaN"), content))
    return None


def _checked_url(url: Any) -> tuple[str, tuple[str, str] | None]:
    """The address, and the name and password that it held."""
    try:
        import httpx
    except ImportError as error:
        raise ImportError(
            "umimc.umbridge needs httpx, which is the extra umimc[umbridge]. Install it with: "
            "pip install httpx"
        ) from error
    if not isinstance(url, str):
        raise TypeError(f"url must be a string, not {type(url).__name__}.")
    with suppress(httpx.InvalidURL):
        parsed = httpx.URL(url)
        # A password with a bare / ? or # spills over into the rest of the address.
        plain = not (parsed.query or parsed.fragment or (parsed.port and "@" in parsed.path))
        if (
            parsed.scheme in ("http", "https")
            and parsed.host
            and plain
            and (parsed.port or 0) < 2**16
        ):
            auth = (parsed.username, parsed.password) if parsed.userinfo else None
            return str(parsed.copy_with(userinfo=b"")).rstrip("/"), auth
    shown = re.sub(r"(^\w+://)?.*@", r"\1…@", url)
    raise ValueError(
        f'url is {shown!r}. Give an address such as "http://localhost:4242", with any password '
        "percent-encoded."
    )
