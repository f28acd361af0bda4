"""The scheduler's record of running studies, served to clients and as the dashboard's Study page."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any

from distributed import Client, Scheduler, SchedulerPlugin
from jinja2 import Environment, PackageLoader
from tornado.iostream import StreamClosedError
from tornado.web import RequestHandler

from svito_dist.engine.cluster import internals
from svito_dist.engine.cluster.calls import TOPIC
from svito_dist.engine.cluster.rpc import call_scheduler
from svito_dist.engine.stage_progress import StageProgress, duration_text
from svito_dist.errors import ClusterError

_STAGES_KEPT = 40
_REFRESH_SECONDS = 1.0
_SECONDS_TO_LEAVE = 2.0
_PAGES = Environment(loader=PackageLoader("svito_dist.engine.cluster"), autoescape=True)
_PAGES.filters["duration_text"] = duration_text


class StudyPlugin(SchedulerPlugin):
    """Lives on the scheduler, so that the page is the same on every kind of cluster and outlives the client."""

    name = "svito-study"

    def __init__(self) -> None:
        self.stages: dict[str, StageProgress] = {}
        self.outcomes: dict[str, str] = {}  # By client, once its command has ended.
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
        self.stages[run] = StageProgress(client, stage, unit, sizes)
        ended = [name for name, stage in self.stages.items() if stage.state != "running"]
        for name in ended[:-_STAGES_KEPT]:
            del self.stages[name]
        others = {stage.client for stage in self.stages.values()} - {client}
        self.outcomes = {name: outcome for name, outcome in self.outcomes.items() if name in others}

    def poll(self, run: str) -> dict[str, Any]:
        return {"workers": len(self._scheduler.workers), "snapshot": asdict(self.stages[run].snapshot())}

    def end(self, run: str, state: str) -> None:
        if run in self.stages:
            self.stages[run].end(state)

    def leave(self, client: str, state: str) -> None:
        """Open pages are told at once, since a command's own scheduler closes next."""
        self.outcomes[client] = state
        for viewer in list(self.viewers):
            viewer.send()

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == TOPIC and msg["run"] in self.stages:
            self.stages[msg["run"]].record(msg)

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        for stage in self.stages.values():
            if stage.client == client:
                stage.end("stopped")
                self.outcomes.setdefault(client, "stopped")

    def page(self) -> str:
        """The stages of each client, the latest client first."""
        studies = defaultdict(list)
        for stage in self.stages.values():
            studies[stage.client].append(stage)
        commands = [(self.outcomes.get(client, "running"), stages) for client, stages in reversed(studies.items())]
        return _PAGES.get_template("study.html").render(commands=commands, workers=len(self._scheduler.workers))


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
