"""The set-up screen. It writes a headless command, and starts the study that the command describes."""

import argparse
import shlex
from collections.abc import Iterator
from typing import Any, ClassVar

from rich.text import Text
from textual import events, on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container, Horizontal, Vertical, VerticalScroll
from textual.screen import Screen
from textual.widget import Widget
from textual.widgets import Button, Input, SelectionList, Static

from torchdec.catalog.sources import file_of
from torchdec.cli.listing import DESCRIPTIONS
from torchdec.cli.options import build_parser, flag
from torchdec.cli.planning import methods_from
from torchdec.engine.devices import resolve_device
from torchdec.errors import TorchdecError
from torchdec.method_settings import METHOD_RULES, default_of
from torchdec.methods import METHODS, THESIS_METHODS, family_of
from torchdec.search.stop import Stop
from torchdec.study import labelled_methods
from torchdec.support.settings import Rule
from torchdec.support.text import counted, plain

from .form import Field, existing_file, method_files, problem_file
from .key_bar import KeyBar
from .messages import Start
from .picker import ProblemPicker, TickList

_RUN_FIELDS: dict[str, tuple[Any, str, Any]] = {
    "runs": (Rule(int, "", low=1), "independent runs of each cell", 100),
    "seed": (Rule(int, "", low=0), "the same seed gives the same numbers", 0),
    "device": (resolve_device, "auto, cpu, cuda, cuda:K or mps", "auto"),
    "out": (str, "a study folder that keeps each finished cell; the same study again resumes", "not kept"),
    "workers": (Rule(int, "", low=1, high=1024), "local processes that share the cells", 1),
    "dtype": (Rule(str, "", choices=("float64", "float32")), "precision", "float64"),
    "compile": (Rule(bool, ""), "record as a tape", "auto"),
    "equality_tolerance": (Rule(float, "", low=0), "an equality is met within this", "its own"),
    "trade_off": (str, "an inequality, or a function in the file, as a second objective", "none"),
    "until_best_known": (Rule(bool, ""), "end a run only at its first success or its limits", False),
}
_WITHOUT_FIELDS = ("csv", "scheduler", "params_encoding", "params_decimal", "snapshots", "json")


def _titled(widget: Widget, title: str) -> Widget:
    widget.border_title = title
    return widget.add_class("pane")


class SetupScreen(Screen[None]):
    HELP = (
        "Tick problems and methods with space or the mouse, and move between panes with tab. n counts a problem's "
        "variables, g its inequalities and h its equalities. An empty field keeps the default that it shows. The "
        "field own takes methods from a file of yours. The command at the bottom runs the same study without the app."
    )
    AUTO_FOCUS = "#problems"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "start", "Start", priority=True, tooltip="Start the study"),
        Binding("slash", "search", "Search", key_display="/", tooltip="Search the problems"),
        Binding("x", "clear", "Untick all", tooltip="Untick every problem"),
        Binding("o", "app.open_study", "Open"),
        Binding("escape", "leave_field", "Leave the field", show=False, tooltip="Go from a field back to the problems"),
    ]

    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__()
        self._parser, self._given = build_parser("python -m torchdec.run", ""), options
        self._file = ""

    def _field(self, name: str, check: Any, help: str, default: Any) -> Field:
        value = getattr(self._given, name)
        return Field(name, check, help, default, None if value == self._parser.get_default(name) else value)

    def compose(self) -> ComposeResult:
        files = [each for each in self._given.problems if file_of(each)]
        self._file = files[0] if files else ""
        suites = [each for each in self._given.problems if each not in files] or ([] if files else ["thesis"])
        given = ",".join(self._given.method or ["auto"]).split(",")
        own = [each.strip() for each in given if file_of(each.strip())]
        chosen = _chosen_methods([each for each in given if each.strip() not in own])
        yield Static(Text.assemble(("torchdec", "bold"), "  set up a study"), classes="title")
        with Horizontal(id="panes"):
            with _titled(Vertical(id="problem-pane"), "Problems"):
                yield ProblemPicker(suites)
                of_file = "a Python file that defines a torchdec.Problem, or an .nl model"
                yield Field("file", problem_file, of_file, "mine.py[:name]", self._file)
                of_params = "a CSV file of the problem's params, one run a row"
                yield self._field("params", existing_file, of_params, "rows.csv")
            with Container(id="choices"):
                with _titled(Vertical(id="method-pane"), "Methods"):
                    yield TickList(*_method_choices(chosen), compact=True, id="methods")
                    of_own = "methods in a Python file of your own, with commas between them"
                    yield Field("own", method_files, of_own, "mine.py:NAME", ",".join(own))
                with _titled(VerticalScroll(id="settings", can_focus=False), "Settings"):
                    yield from self._setting_fields()
        with Horizontal(id="verdict"):
            yield Static(id="status")
            yield Button("Start", variant="primary", compact=True, action="screen.start")
        yield Static(id="command")
        yield KeyBar()

    def _setting_fields(self) -> Iterator[Widget]:
        yield from (self._field(name, *field) for name, field in _RUN_FIELDS.items())
        yield Static("Limits for each run", classes="heading")
        yield from (self._field(name, rule, rule.help, "") for name, rule in Stop.rules().items())
        yield Static("Of the ticked methods", classes="heading")
        yield from (self._field(name, rule, rule.help, default_of(name)) for name, rule in METHOD_RULES.items())

    def on_mount(self) -> None:
        self.query_one("#methods", SelectionList).highlighted = 0
        self._review()

    def on_descendant_focus(self, event: events.DescendantFocus) -> None:
        self._review()

    @on(Input.Changed, "#file")
    def _name_file(self, event: Input.Changed) -> None:
        if event.value and not self._file:  # whoever names a file wants that problem, not the ticked suite as well
            self.action_clear()
        self._file = event.value

    @on(Input.Changed)
    @on(SelectionList.SelectedChanged, "#methods")
    @on(ProblemPicker.Changed)
    def _review(self) -> Start | None:
        """Show the command, and what is wrong or else what would run. Gives that, if all is well."""
        ticked = self.query_one("#methods", SelectionList).selected
        names = [name for name in METHODS if name in ticked]
        fields = list(self.query(Field))
        for field in fields:
            is_used = any(METHODS[name].uses(field.setting) for name in names)
            field.display = field.setting not in METHOD_RULES or is_used
        shown = [field for field in fields if field.display]
        file, own = (self.query_one(f"#field-{name}", Field) for name in ("file", "own"))
        methods = names + [each.strip() for each in own.text.split(",") if each.strip()]
        picker = self.query_one(ProblemPicker)
        problems = picker.references() + [file.text] * bool(file.text)
        label = "thesis" if methods == [method.name for method in THESIS_METHODS] else ",".join(methods)
        arguments = [*problems, *["--method", label] * (methods not in ([], ["auto"]))]
        arguments += [word for field in shown if field not in (file, own) for word in field.arguments()]
        arguments += _without_fields(self._given)
        self.query_one("#command", Static).update(Text(plain(f"python -m torchdec.run {shlex.join(arguments)}")))

        order, faults = None, [fault for field in shown if (fault := field.fault())]
        faults += ["tick a problem, or name a file"] * (not problems) + ["tick a method"] * (not methods)
        try:
            order = None if faults else self._order(arguments, names)
        except TorchdecError as error:
            faults.append(str(error))
        focused = next((field for field in shown if field.input is self.focused), None)
        ready = f"Ready: {counted(picker.count + bool(file.text), 'problem')} by {counted(len(methods), 'method')}"
        status = self.query_one("#status", Static).set_class(bool(faults), "-faulty")
        status.update(Text(plain(f"! {faults[0]}" if faults else focused.help if focused else ready)))
        return order

    def _order(self, arguments: list[str], built_in: list[str]) -> Start:
        """A method's file is run only when the study starts, so only the others' settings are checked here."""
        options = self._parser.parse_args(arguments)
        if built_in:
            methods_from(argparse.Namespace(**vars(options) | {"method": built_in}))
        return Start(options, arguments)

    def action_start(self) -> None:
        if self.focused is self.query_one("#search"):
            self.action_leave_field()
        elif order := self._review():
            self.post_message(order)
        else:
            self.app.bell()

    def action_search(self) -> None:
        self.query_one("#search").focus()

    def action_leave_field(self) -> None:
        self.query_one("#problems").focus()

    def action_clear(self) -> None:
        self.query_one(ProblemPicker).choose(set())


def _without_fields(options: argparse.Namespace) -> list[str]:
    """The flags that the app was given, and that the form has no field for."""
    given = {flag(name): value for name in _WITHOUT_FIELDS if (value := getattr(options, name)) not in (None, False)}
    texts = {name: ",".join(map(str, value)) if isinstance(value, tuple) else value for name, value in given.items()}
    return [name if text is True else f"{name}={text}" for name, text in texts.items()]


def _chosen_methods(names: list[str]) -> list[str]:
    try:
        return list(labelled_methods(names))
    except TorchdecError:
        return ["auto"]


def _method_choices(chosen: list[str]) -> Iterator[tuple[Text, str, bool]]:
    for name in METHODS:
        yield Text.assemble(f"{name:<11}", (DESCRIPTIONS[family_of(name)], "dim")), name, name in chosen
