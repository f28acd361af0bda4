"""The scheduler's record of running studies, served to clients and as the dashboard's Study page."""

from collections import defaultdict
from dataclasses import asdict
from typing import Any

from distributed import Client, Scheduler, SchedulerPlugin
from distributed.protocol import pickle
from jinja2 import Environment, PackageLoader
from tornado.web import RequestHandler

from svito_dist.engine.cluster.contact import ask
from svito_dist.engine.cluster.tally import Tally, clock
from svito_dist.errors import ClusterError

TOPIC = "svito"
_STAGES_KEPT = 40
_PAGES = Environment(loader=PackageLoader("svito_dist.engine.cluster"), autoescape=True)
_PAGES.filters["clock"] = clock


class Board(SchedulerPlugin):
    """Lives on the scheduler, so that the page is the same on every kind of cluster and outlives the client."""

    name = "svito-board"

    def __init__(self) -> None:
        self.tallies: dict[str, Tally] = {}

    async def start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        scheduler.handlers.update(svito_begin=self.begin, svito_poll=self.poll, svito_end=self.end)
        scheduler.http_application.add_handlers(".*", [(r"(?:/.*)?/study", _StudyPage, {"board": self})])
        _add_to_menu(scheduler)

    def begin(self, run: str, client: str, stage: str, unit: str, sizes: list[int]) -> None:
        self.tallies[run] = Tally(client, stage, unit, sizes)
        ended = [name for name, tally in self.tallies.items() if tally.state != "running"]
        for name in ended[:-_STAGES_KEPT]:
            del self.tallies[name]

    def poll(self, run: str) -> dict[str, Any]:
        return {"workers": len(self._scheduler.workers), "standing": asdict(self.tallies[run].standing())}

    def end(self, run: str, state: str) -> None:
        if run in self.tallies:
            self.tallies[run].end(state)

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == TOPIC and msg["run"] in self.tallies:
            self.tallies[msg["run"]].record(msg)

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        for tally in self.tallies.values():
            if tally.client == client:
                tally.end("stopped")

    def page(self) -> str:
        """The stages of each client, the latest client first."""
        studies = defaultdict(list)
        for tally in self.tallies.values():
            studies[tally.client].append(tally)
        template = _PAGES.get_template("study.html")
        return template.render(studies=list(reversed(studies.values())), workers=len(self._scheduler.workers))


class _StudyPage(RequestHandler):
    def initialize(self, board: Board) -> None:
        self._board = board

    def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.write(self._board.page())


def _add_to_menu(scheduler: Scheduler) -> None:
    """Dask's pages all draw their menu from one list. A scheduler without Bokeh has none."""
    if scheduler.http_application.applications:
        from distributed.dashboard.scheduler import template_variables

        template_variables(scheduler)["pages"].insert(1, "study")


def install_board(client: Client) -> None:
    """Put the board on the client's scheduler, unless it is there."""
    try:
        ask(client, "register_scheduler_plugin", plugin=pickle.dumps(Board()), name=Board.name, idempotent=True)
    except (ImportError, AttributeError) as error:
        raise ClusterError(
            f"The scheduler cannot load svito_dist ({error}). Install the same version there as here, and restart it."
        ) from None
