"""The scheduler's record of running studies, served to clients and as the dashboard's Study page."""

import asyncio
import json
from collections import ChainMap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from distributed import Client, Scheduler, SchedulerPlugin
from jinja2 import Environment, PackageLoader
from tornado.iostream import StreamClosedError
from tornado.web import RequestHandler

from svito_dist.engine.cluster import internals
from svito_dist.engine.cluster.calls import TOPIC
from svito_dist.engine.cluster.rpc import call_scheduler
from svito_dist.engine.stage_progress import StageProgress, duration_text, figure_table
from svito_dist.errors import ClusterError

_ENDED_COMMANDS_KEPT = 10
_REFRESH_SECONDS = 1.0
_SECONDS_TO_LEAVE = 2.0
_PAGES = Environment(loader=PackageLoader("svito_dist.engine.cluster"), autoescape=True)
_PAGES.filters["duration_text"] = duration_text
_PAGES.filters["figure_table"] = figure_table


@dataclass
class _Command:
    """A command, or one call of the library, with its stages by run."""

    client: str
    state: str = "running"
    stages: dict[str, StageProgress] = field(default_factory=dict)


class StudyPlugin(SchedulerPlugin):
    """Lives on the scheduler, so that the page is the same on every kind of cluster and outlives the client."""

    name = "svito-study"

    def __init__(self) -> None:
        self.commands: list[_Command] = []
        self.viewers: set[_StudyPage] = set()

    async def start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self.closing = asyncio.Event()
        handlers = {f"svito_{handler.__name__}": handler for handler in (self.begin, self.poll, self.end, self.leave)}
        internals.add_handlers(scheduler, **handlers)
        internals.add_page(scheduler, "study", _StudyPage, plugin=self)

    async def before_close(self) -> None:
        self.closing.set()

    def begin(self, run: str, client: str, stage: str, unit: str, sizes: list[int]) -> None:
        if not self._running(client):
            ended = [command for command in self.commands if command.state != "running"]
            self.commands = [*ended[-_ENDED_COMMANDS_KEPT:], *self._running(), _Command(client)]
        self._running(client)[0].stages[run] = StageProgress(stage, unit, sizes)

    def poll(self, run: str) -> dict[str, Any]:
        return {"workers": len(self._scheduler.workers), "snapshot": asdict(self._stages[run].snapshot())}

    def end(self, run: str, state: str) -> None:
        if stage := self._stages.get(run):
            stage.end(state)

    def leave(self, client: str, state: str) -> None:
        """Open pages are told at once, since a command's own scheduler closes next."""
        for command in self._running(client):
            command.state = state
        for viewer in list(self.viewers):
            viewer.send()

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == TOPIC and (stage := self._stages.get(msg["run"])):
            stage.record(msg)

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        for command in self._running(client):
            command.state = "stopped"
            for stage in command.stages.values():
                stage.end("stopped")

    def page(self) -> str:
        template = _PAGES.get_template("study.html")
        return template.render(commands=self.commands[::-1], workers=len(self._scheduler.workers))

    @property
    def _stages(self) -> ChainMap[str, StageProgress]:
        return ChainMap(*(command.stages for command in self.commands))

    def _running(self, client: str | None = None) -> list[_Command]:
        return [command for command in self.commands if command.state == "running" and client in (None, command.client)]


class _StudyPage(RequestHandler):
    """The page, or with `?live` a stream of server-sent events that each hold it anew."""

    def initialize(self, plugin: StudyPlugin) -> None:
        self._plugin = plugin

    async def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        if self.get_argument("live", None) is None:
            self.write(self._plugin.page())
            return
        self.set_header("Content-Type", "text/event-stream")
        self.set_header("X-Accel-Buffering", "no")
        self._plugin.viewers.add(self)
        try:
            while not self._plugin.closing.is_set():
                with suppress(TimeoutError):
                    await self.send()
                    await asyncio.wait_for(self._plugin.closing.wait(), _REFRESH_SECONDS)
        except StreamClosedError:
            pass  # The page was closed.
        finally:
            self._plugin.viewers.discard(self)

    def send(self) -> "asyncio.Future[None]":
        self.write(f"data: {json.dumps(self._plugin.page())}\n\n")
        return self.flush()


@contextmanager
def study_page(client: Client) -> Iterator[None]:
    """Around a command: the page shows its stages, and then whether it finished."""
    install_study_page(client)
    state = "stopped"
    try:
        yield
        state = "finished"
    finally:
        with suppress(ClusterError):
            call_scheduler(client, "svito_leave", _SECONDS_TO_LEAVE, client=client.id, state=state)


def install_study_page(client: Client) -> None:
    """Put the plugin on the client's scheduler, unless it is there."""
    try:
        call_scheduler(
            client, "register_scheduler_plugin", **internals.plugin_registration(StudyPlugin(), StudyPlugin.name)
        )
    except (ImportError, AttributeError) as error:
        raise ClusterError(
            f"The scheduler cannot load svito_dist ({error}). Install the same version there as here, and restart it."
        ) from None
