"""The live view: the report's player, fed by a running study and served on loopback."""

import json
import threading
import time
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import chain
from socketserver import TCPServer
from typing import Any, Self
from urllib.parse import parse_qs

from relight.reporting.history import History
from relight.reporting.pages.html import document
from relight.reporting.pages.parts import Page, Player
from relight.reporting.player.playback import playback
from relight.reporting.player.scene import Scene
from relight.reporting.wording import duration, span
from relight.results.events import ROUTINE
from scenarios.errors import InputError
from scenarios.model.case import Scenario
from simulators.records.tables import device_tables, event_table, tabulate
from simulators.state import Frame

LOOPBACK = "127.0.0.1"
LOCAL_NAMES = (LOOPBACK, "localhost")
FAREWELL_S = 2.0
"""How long a study that has ended waits for an open page to fetch its last frames."""


class LiveView:
    """Serves the study at `url` while it is entered. Hand `on_frame` to the run.

    `on_frame` only keeps a reference. All other work is done when a page asks, in its own thread.
    """

    def __init__(self, scenario: Scenario, *, port: int = 0) -> None:
        self._scenario, self._port = scenario, port
        self._frames: list[Frame] = []
        self._latest: Frame | None = None
        self._has_ended = False
        self._asked_at = -FAREWELL_S
        self._end_was_sent = threading.Event()

    @property
    def url(self) -> str:
        """The address of the page, on this machine alone."""
        return f"http://{LOOPBACK}:{self._server.server_address[1]}/"

    def __enter__(self) -> Self:
        try:
            self._server = _LiveServer(self, self._port)
        except (OSError, OverflowError) as error:
            raise InputError(f"Cannot serve the live view on port {self._port}: {error}") from error
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        case, last = self._scenario.case, self._latest
        if error_type is None and last and last.time_s + case.interval_s >= case.duration_s:
            # No frame marks the end of the outage: the last one holds until then.
            self._latest = replace(last, time_s=case.duration_s, events=(), is_tick=True)
        self._has_ended = True
        try:
            if time.monotonic() - self._asked_at < FAREWELL_S:
                self._end_was_sent.wait(FAREWELL_S)
        finally:
            self._server.shutdown()
            self._server.server_close()

    def on_frame(self, frame: Frame) -> None:
        """Keep a frame of the running study for the page."""
        if not frame.is_tick:
            self._frames.append(frame)
        self._latest = frame

    @cached_property
    def _scene(self) -> Scene:
        return Scene(self._scenario.case)

    def page(self) -> str:
        """Return the HTML of the live page."""
        case = self._scenario.case
        player = Player(case, self._scene.as_json())
        context = [span(case, 0, case.duration_s)]
        return document(Page(title="Live view", context=context, headline=case.name, player=player))

    def news(self, seen: int) -> dict[str, Any]:
        """Return what has happened since the last of the `seen` frames that a page has."""
        self._asked_at = time.monotonic()
        # In this order, so that an end is never announced without the frames before it.
        has_ended, latest, frames = self._has_ended, self._latest, self._frames[:]
        news: dict[str, Any] = {
            "ended": has_ended,
            "seen": len(frames),
            "film": None,
            "readings": {},
        }
        if latest is None or not frames:
            return news
        ticks = [latest] if latest.time_s > frames[-1].time_s else []
        if ticks or seen < len(frames):
            news["film"] = self._playback(
                frames, [*frames[max(min(seen, len(frames)) - 1, 0) :], *ticks]
            )
        return news | {"readings": _lags(latest)}

    def _playback(self, recorded: list[Frame], shown: list[Frame]) -> dict[str, Any]:
        tables = tabulate(self._scenario.case, shown, shown[-1].time_s)
        events = event_table(
            event
            for frame in recorded
            for event in frame.events
            if event.kind not in ROUTINE or event.element_kind == "switch"  # Set-points are many.
        )
        sources = dict.fromkeys(chain.from_iterable(frame.grid.sources for frame in recorded))
        devices = device_tables(self._scenario.case, shown, shown[-1].time_s)
        history = History(self._scenario, replace(tables, events=events), devices)
        return playback(self._scene, history, [name for name in sources if name is not None])

    def note_end_sent(self) -> None:
        """Note that a page has the last frames, so that leaving need not wait for it."""
        self._end_was_sent.set()


def _lags(frame: Frame) -> dict[str, str]:
    return {"clock-lag": duration(frame.lag_s), "controller-lag": duration(frame.thinking_s)}


class _LiveServer(ThreadingHTTPServer):
    def __init__(self, view: LiveView, port: int) -> None:
        self.view = view
        super().__init__((LOOPBACK, port), _Handler)

    def server_bind(self) -> None:
        """Bind without the base class's look-up of the machine's name, which can take seconds."""
        TCPServer.server_bind(self)


class _Handler(BaseHTTPRequestHandler):
    """Answers GET alone, so nothing can be changed, and never opens a file."""

    server: _LiveServer
    timeout = 10

    def handle(self) -> None:
        with suppress(ConnectionError):  # The viewer closed the page.
            super().handle()

    def do_GET(self) -> None:
        view = self.server.view
        path, _, query = self.path.partition("?")
        since = parse_qs(query).get("since", ["0"])[0]
        # A web page could point a name of its own at loopback, and then read the study.
        if self.headers.get("Host", "").lower().partition(":")[0] not in LOCAL_NAMES:
            self.send_error(HTTPStatus.FORBIDDEN, "Open the live view as 127.0.0.1 or localhost")
        elif path == "/":
            self._send(view.page(), "text/html")
        elif path != "/news":
            self.send_error(HTTPStatus.NOT_FOUND)
        elif not (since.isdecimal() and len(since) < 10):
            self.send_error(HTTPStatus.BAD_REQUEST, "since must be a count of frames")
        else:
            news = view.news(int(since))
            self._send(json.dumps(news, separators=(",", ":")), "application/json")
            if news["ended"]:
                view.note_end_sent()

    def _send(self, text: str, media_type: str) -> None:
        body = text.encode("utf-8", "replace")
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{media_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Log nothing, so as to stay out of the progress bar's way."""
