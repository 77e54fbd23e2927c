"""What the screens that show a study share."""

from textual.binding import Binding
from textual.screen import Screen

from torchdec.study.watching import Look

from .dialogs import PrintedDialog
from .feed import Feed
from .job_bar import JobBar
from .plots.panel import PlotPanel

_SIZE_CLASSES = {"-narrow", "-wide", "-short", "-tall"}
PRINTED_BINDING = Binding("w", "printed", "Printed", show=False, tooltip="Show what the problem has printed")


class FeedScreen(Screen[None]):
    """The app calls `update` on the topmost one, whenever there may be news."""

    def __init__(self, feed: Feed, subject: str = "") -> None:
        super().__init__()
        self.feed, self.bar, self.plots = feed, JobBar(subject), PlotPanel()
        self.look: Look | None = None
        self.add_class(*(self.app.screen.classes & _SIZE_CLASSES), update=False)
        self._usable_keys: object = None

    def on_mount(self) -> None:
        # With its content and its size's classes from the start, the screen is laid out once and not three times.
        self.update()

    def on_screen_resume(self) -> None:
        self.update()

    def on_resize(self) -> None:
        self.bar.show(self.feed, self.look)

    def update(self) -> None:
        if not self.plots.is_mounted:
            return
        self.look = self.feed.look
        self.bar.show(self.feed, self.look)
        if self.look:
            self.show(self.look)
        usable = [self.check_action(each.action, ()) for _, each in self._bindings]
        if usable != self._usable_keys:
            self._usable_keys = usable
            self.refresh_bindings()

    def show(self, look: Look) -> None:
        """It should do next to nothing if nothing has changed."""

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        return bool(self.look and self.look.job.printed) if action == "printed" else True

    def action_plots(self, name: str, arguments: tuple[float, ...] = ()) -> None:
        """Textual counts an action's parameters, and would drop what does not fit."""
        getattr(self.plots, name)(*arguments)

    def action_printed(self) -> None:
        if self.look:
            self.app.push_screen(PrintedDialog(self.look.job.printed))

    def action_back(self) -> None:
        if self.has_class("-filled"):
            self.plots.fill()
        else:
            self.dismiss()
