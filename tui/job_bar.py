"""The line at the top of a screen: how the job stands."""

from textual.content import Content
from textual.widgets import Static

from torchdec.study.job import JobState
from torchdec.study.watching import Look
from torchdec.support.text import duration, plain

from .feed import Feed
from .session import Session

_SILENT_FROM_SECONDS = 10
_LEAST_BAR, _LONGEST_BAR = 4, 40
_COLOURS = {
    JobState.RUNNING: "$text-success",
    JobState.FINISHED: "$text-primary",
    JobState.STOPPED: "$text-warning",
    JobState.DEAD: "$text-error",
}


def _state(feed: Feed, look: Look) -> str:
    if look.job.state != JobState.RUNNING:
        return look.job.state
    if isinstance(feed, Session):
        return "cancelling" if feed.control.cancelled else "PAUSED" if feed.control.paused else "running"
    return f"silent for {duration(look.silent_seconds)}" if look.silent_seconds >= _SILENT_FROM_SECONDS else "alive"


def _facts(feed: Feed, look: Look) -> list[str]:
    """The most important first."""
    job, is_running = look.job, look.job.state == JobState.RUNNING
    facts = [f"{len(look.whole):,}/{len(look.cells):,} cells"]
    facts += [f"{len(look.study.failures):,} failed"] * bool(look.study.failures)
    if job.compiling and is_running:
        facts.append(job.compiling)
    elif job.seconds_left is not None:
        facts.append("at most " * job.may_end_sooner + f"{duration(max(job.seconds_left, 1))} left")
    if job.seconds:
        facts += [f"{duration(job.seconds)} so far" if is_running else f"in {duration(job.seconds)}"]
        facts += [f"{job.evaluations / job.seconds:,.0f} evals/s"] * bool(job.evaluations)
    return facts + ([feed.folder.name] if feed.folder else [])


class JobBar(Static):
    def __init__(self, subject: str = "") -> None:
        super().__init__(classes="title")
        self._subject, self._shown = subject, Content()

    def show(self, feed: Feed, look: Look | None) -> None:
        line = Content.assemble(("torchdec  ", "bold"), plain(self._subject) + "  " * bool(self._subject))
        if feed.error and not isinstance(feed, Session):
            line += Content.styled(plain(feed.error), "bold $text-error")
        elif look is None:
            line += "starting" if isinstance(feed, Session) else "opening"
        else:
            line = self._with_job(line, feed, look)
        if not line.is_same(self._shown):
            self._shown = line
            self.update(line, layout=False)

    def _with_job(self, line: Content, feed: Feed, look: Look) -> Content:
        job, colour = look.job, _COLOURS[look.job.state]
        has_bar = job.state != JobState.FINISHED and bool(job.problems)
        line += Content.styled(_state(feed, look), f"bold {colour}")
        text, room = f" {int(100 * job.share)}%" * has_bar, self.screen.size.width - 3 - line.cell_length
        for fact in map(plain, _facts(feed, look)):
            text += f"  {fact}" * (len(text) + len(fact) + 2 + _LEAST_BAR * has_bar <= room)
        if not has_bar:
            return line + text
        width = max(min(room - len(text), _LONGEST_BAR), _LEAST_BAR)
        filled = round(job.share * width)
        return Content.assemble(line, " ", ("━" * filled, colour), ("─" * (width - filled), "dim"), text)
