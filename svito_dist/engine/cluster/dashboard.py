"""The scheduler's record of running studies, served to clients and as the dashboard's Study page."""

from collections import defaultdict
from dataclasses import asdict
from typing import Any

from distributed import Client, Scheduler, SchedulerPlugin
from jinja2 import Environment, PackageLoader
from tornado.web import RequestHandler

from svito_dist.engine.cluster import internals
from svito_dist.engine.cluster.calls import TOPIC
from svito_dist.engine.cluster.rpc import call_scheduler
from svito_dist.engine.stage_progress import StageProgress, duration_text
from svito_dist.errors import ClusterError

_STAGES_KEPT = 40
_PAGES = Environment(loader=PackageLoader("svito_dist.engine.cluster"), autoescape=True)
_PAGES.filters["duration_text"] = duration_text


class StudyPlugin(SchedulerPlugin):
    """Lives on the scheduler, so that the page is the same on every kind of cluster and outlives the client."""

    name = "svito-study"

    def __init__(self) -> None:
        self.stages: dict[str, StageProgress] = {}

    async def start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        internals.add_handlers(scheduler, svito_begin=self.begin, svito_poll=self.poll, svito_end=self.end)
        internals.add_page(scheduler, "study", _StudyPage, plugin=self)

    def begin(self, run: str, client: str, stage: str, unit: str, sizes: list[int]) -> None:
        self.stages[run] = StageProgress(client, stage, unit, sizes)
        ended = [name for name, stage in self.stages.items() if stage.state != "running"]
        for name in ended[:-_STAGES_KEPT]:
            del self.stages[name]

    def poll(self, run: str) -> dict[str, Any]:
        return {"workers": len(self._scheduler.workers), "snapshot": asdict(self.stages[run].snapshot())}

    def end(self, run: str, state: str) -> None:
        if run in self.stages:
            self.stages[run].end(state)

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == TOPIC and msg["run"] in self.stages:
            self.stages[msg["run"]].record(msg)

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        for stage in self.stages.values():
            if stage.client == client:
                stage.end("stopped")

    def page(self) -> str:
        """The stages of each client, the latest client first."""
        studies = defaultdict(list)
        for stage in self.stages.values():
            studies[stage.client].append(stage)
        template = _PAGES.get_template("study.html")
        return template.render(studies=list(reversed(studies.values())), workers=len(self._scheduler.workers))


class _StudyPage(RequestHandler):
    def initialize(self, plugin: StudyPlugin) -> None:
        self._plugin = plugin

    def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.write(self._plugin.page())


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
