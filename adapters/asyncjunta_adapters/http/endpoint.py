"""From a request to a successful reply or an error: signing, redirects and failures."""

from yarl import URL

from asyncjunta.errors import BoxError, ResendError, TimedOutError, TransientError, UnavailableError
from asyncjunta.options.spelling import OPTION
from asyncjunta_adapters.http.credentials import Signer, public
from asyncjunta_adapters.http.failures import failure
from asyncjunta_adapters.http.messages import Reply, Request
from asyncjunta_adapters.http.options import ServerOptions
from asyncjunta_adapters.http.transport import Transport

_MOST_REDIRECTS = 10


class Endpoint:
    """Each call makes one request. Where another would help, its error says so to the gate."""

    def __init__(self, options: ServerOptions) -> None:
        self._transport = Transport(options)
        self.url = self._transport.url
        self.secrets = self._transport.secrets
        self._signer = Signer(options.auth, self.secrets) if options.auth else None
        self._visited = [self.url]
        self._in_flight = 0

    async def close(self) -> None:
        await self._transport.close()

    async def post(self, request: Request) -> Reply:
        url = self._visited[-1]
        reply = await self._exchange("POST", url, request)
        if 300 <= reply.status < 400 and "location" in reply.headers:
            raise self._redirected(reply, stale=url != self._visited[-1])
        if reply.status >= 300:
            raise failure(reply, self.secrets.hide)
        return reply

    async def look_up(self, url: URL) -> Reply:
        """GET a description of the model. Only a passing failure is raised, since most servers
        have none to give. It costs no queries, and no smaller batch would cure its timeout."""
        try:
            reply = await self._exchange("GET", url, Request(b""))
            error = failure(reply, self.secrets.hide) if reply.status >= 400 else None
            if isinstance(error, TransientError):
                raise error
        except TimedOutError as timeout:
            raise UnavailableError(str(timeout), sent=False) from None
        except BoxError as unsent:
            unsent.sent = False
            raise
        return reply

    async def _exchange(self, method: str, url: URL, request: Request) -> Reply:
        headers = {"content-type": request.media_type, **request.headers, **self._transport.headers}
        if not self._signer:
            return await self._transport.request(method, url, headers, request.body)
        headers, refresh = await self._signer.sign(method, str(url), headers, request.body)
        self._in_flight += 1
        try:
            reply = await self._transport.request(method, url, headers, request.body)
        finally:
            self._in_flight -= 1
        if reply.status not in (401, 403):
            self._signer.let_in()
            return reply
        error = failure(reply, self.secrets.hide)
        error = self._signer.after_rejection(error, refresh, alone=not self._in_flight)
        # A token may be good for predictions and not for metadata.
        if method == "GET" and not isinstance(error, TransientError):
            return reply
        raise error

    def _redirected(self, reply: Reply, stale: bool) -> BoxError:
        """Follow only what keeps the POST and the origin, through the gate, so that it is paced."""
        here = self._visited[-1]
        try:
            there = here.join(URL(reply.headers["location"]))
            followed = reply.status in (307, 308) and there.origin() == here.origin()
        except ValueError:
            return BoxError(f"The server answered {reply.status} with a broken Location.")
        said = f"The server redirects to {self.secrets.hide(public(there))}."
        if not stale:
            if not followed or there in self._visited or len(self._visited) > _MOST_REDIRECTS:
                return BoxError(
                    f"{said} Nothing was sent there. If you trust it, use it as the {OPTION.url}."
                )
            self._visited.append(there)
        return ResendError(said, turned_away=True)
