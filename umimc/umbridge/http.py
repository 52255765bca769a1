"""One HTTP request and its reply, on a thread of their own. httpx is imported on first use."""

import functools
import os
import threading
import time
from collections.abc import Mapping
from typing import Any

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_MOST_REDIRECTS = 10
_SEE_OTHER = 303

_open: set[Exchange] = set()
_open_lock = threading.Lock()


class Exchange:
    """A request under way. httpx limits each read alone, so only a thread lets it be timed whole.

    Args:
        url: The address, without a password, since httpx logs it.
        auth: The user's name and password, if any.
        question: The JSON to post, or None to get.
        connect: The seconds in which to connect.
        lifetime: The seconds of silence after which to hang up.

    Attributes:
        overlapped: Whether this process has had another request to that address open meanwhile.
        response: That of httpx, once it is whole.
        error: What went wrong instead.
        ended: When either came, by `time.monotonic`.
    """

    def __init__(
        self,
        url: str,
        auth: tuple[str, str] | None,
        question: Mapping[str, Any] | None,
        connect: float,
        lifetime: float,
    ) -> None:
        self._url = url
        self._done = threading.Event()
        self.overlapped = False
        self.response: Any = None
        self.error: Exception | None = None
        with _open_lock:
            for other in _open:
                if other._url == url:
                    other.overlapped = self.overlapped = True
            _open.add(self)
        arguments = auth, question, connect, lifetime
        threading.Thread(target=self._run, args=arguments, daemon=True).start()

    def wait(self, seconds: float) -> bool:
        """Whether it ends within that time."""
        return self._done.wait(seconds)

    def _run(self, *arguments: Any) -> None:
        try:
            self.response = self._follow(*arguments)
        except Exception as error:
            self.error = error
        finally:
            with _open_lock:
                _open.discard(self)
            self.ended = time.monotonic()
            self._done.set()

    def _follow(self, auth: Any, question: Any, connect: float, lifetime: float) -> Any:
        """httpx would follow a 301 or 302 with a GET, and lose the question."""
        import httpx

        limits, url = httpx.Timeout(lifetime, connect=connect), httpx.URL(self._url)
        for _ in range(_MOST_REDIRECTS):
            client = _client(os.getpid(), url.host in _LOOPBACK)
            method = "GET" if question is None else "POST"
            reply = client.request(method, url, json=question, auth=auth, timeout=limits)
            if not reply.has_redirect_location:
                return reply
            target = url.join(reply.headers["Location"])
            auth = auth if _same_server(url, target) else None
            question = None if reply.status_code == _SEE_OTHER else question
            url = target.copy_with(userinfo=b"")
        raise httpx.TooManyRedirects("it redirects without end")


def _same_server(url: Any, target: Any) -> bool:
    """Whether a password for the one may go to the other: it is the same, or its secure twin."""
    ends = url.scheme, url.port, target.scheme, target.port
    same = ends[:2] == ends[2:] or ends == ("http", None, "https", None)
    return same and bool(url.host == target.host)


@functools.cache
def _client(process: int, local: bool) -> Any:
    """The client that a process's threads share. A forked process makes its own."""
    import httpx

    # A kept connection may be closed by the server just as it is used, which would fail a sample.
    limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
    return httpx.Client(limits=limits, trust_env=not local)  # no proxy can reach our loopback
