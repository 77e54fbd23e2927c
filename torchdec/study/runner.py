"""Running a study. The command, the app and `run_study` differ only in the listener that they give."""

import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import takewhile

from ..engine.checkpoint import INTERVAL_SECONDS, encode_checkpoint
from ..engine.driver import Driver
from ..errors import StorageError, describe
from ..results.result import Result, join_results
from ..search.stop import Status
from ..search.undeclared_noise import NOISE_NOTICE
from ..support import storage
from ..support.files import PathLike, write_atomically
from ..support.text import counted
from .folder import Folder
from .manifest import Manifest, manifest_of
from .plan import CellKey, Plan
from .pools import Pool, open_pool
from .records import Study
from .slices import Slice, cut_into_slices, read_slices
from .stale import refuse_stale_work
from .task import Task, TurnResult, best_so_far
from .tracker import Tracker

_MOST_CRASHES = 3
_POLL_SECONDS = 0.1


class Listener:
    """Told what happens, on the runner's thread."""

    def progressed(self, cell: CellKey, share: float) -> None:
        """`share` is of the whole study."""

    def finished(self, cell: CellKey, result: Result) -> None: ...

    def failed(self, cell: CellKey, error: str) -> None: ...

    def notice(self, message: str) -> None: ...


@dataclass
class Control:
    """Set from any thread, and read between turns. `watch` is the run to show in frames."""

    paused: bool = False
    cancelled: bool = False
    skipped: set[CellKey] = field(default_factory=set)
    watch: int | None = None


class Runner:
    """`study` fills as cells finish, and can be read even if `run` raises. `arguments` are those of its command."""

    def __init__(
        self,
        plan: Plan,
        out: PathLike | None = None,
        workers: int = 1,
        scheduler: str | None = None,
        listener: Listener | None = None,
        arguments: Sequence[str] | None = None,
    ) -> None:
        plan.check()
        self.plan, self.control, self.study = plan, Control(), Study(manifest_of(plan))
        self.listener = listener or Listener()
        self.tracker, self.started = Tracker(plan, arguments), False
        self._folder = None if out is None else Folder(out)
        self._workers, self._scheduler = workers, scheduler
        self._manifest = self.study.manifest
        self._todo: deque[CellKey] = deque()
        self._queue: deque[Slice] = deque()
        self._open: dict[CellKey, list[Slice]] = {}
        self._earlier_runs: dict[CellKey, Slice] = {}
        self._notices: set[str] = set()
        self._noisy_problems: set[str] = set()

    def run(self) -> Study:
        with ExitStack() as stack:
            pool = open_pool(self._workers, self._scheduler)
            stack.callback(pool.close)
            if self._folder:
                stack.enter_context(self._folder.locked())
                self._adopt(self._folder, pool)
                stack.enter_context(self.tracker.writing_to(self._folder))
            try:
                self._solve(pool)
            except BaseException as error:
                self.tracker.ended(is_whole=False, error=error)
                raise
            self.tracker.ended(is_whole=not self.study.interrupted)
        return self.study

    def _adopt(self, folder: Folder, pool: Pool) -> None:
        before = folder.read_manifest() if folder.manifest_path.exists() else self._manifest
        self._manifest = folder.merged_manifest(self._manifest, may_gain_runs=bool(self.plan.runs))
        self.plan = replace(self.plan, symmetric_keys=self._manifest["symmetric_keys"])
        self.study.manifest["symmetric_keys"] = self.plan.symmetric_keys
        refuse_stale_work(folder, self._manifest, self.plan, pool)
        folder.adopt(self._manifest)
        self._note_cells_left_behind(folder, before)

    def _solve(self, pool: Pool) -> None:
        try:
            self._todo.extend(cell for cell in self.plan.cells if not self._take_from_folder(cell))
            self.started = True
            self._work_through(pool)
        except KeyboardInterrupt:
            self.control.cancelled = True
        if self.control.cancelled:
            self._wind_up()

    def _notice(self, message: str) -> None:
        if message not in self._notices:
            self._notices.add(message)
            self.listener.notice(message)

    def _note_cells_left_behind(self, folder: Folder, before: Manifest) -> None:
        if (runs := before["settings"]["runs"]) == self.study.runs:
            return
        repeated = [name for name, about in before["problems"].items() if not about["instances"]]
        others = {CellKey(problem, method) for problem in repeated for method in before["methods"]}
        if count := sum(folder.cell_path(cell).exists() for cell in others - set(self.plan.cells)):
            self._notice(
                f"the study grows from {runs:,} to {self.study.runs:,} runs, and this leaves out "
                f"{counted(count, 'stored cell')}. Such a cell counts as unfinished until it is given its runs too"
            )

    def _take_from_folder(self, cell: CellKey) -> bool:
        """True if it is whole."""
        if not self._folder:
            return False
        try:
            result = self._folder.read_cell(cell)
        except storage.DamagedFile as error:
            path = self._folder.cell_path(cell)
            path.replace(path.with_suffix(".damaged"))
            self._notice(f"{error}. It is kept as .damaged, and {cell} will be solved again")
            return False
        if result is None:
            return False
        self.study.results[cell] = result
        if self.study.lack_of(cell):  # the study has gained runs
            self._earlier_runs[cell] = Slice.finished(cell, 0, result)
            return False
        self.tracker.finished(cell, result.seconds)
        self.listener.finished(cell, result)
        return True

    def _work_through(self, pool: Pool) -> None:
        busy: dict[Future[TurnResult], tuple[int, Slice]] = {}
        while (self._todo or self._queue or busy) and not self.control.cancelled:
            for cell in self.control.skipped & self._open.keys():
                self._close(cell)
                self.tracker.dropped(cell, is_skipped=True)
            self.tracker.workers = slots = pool.slots
            for slot in sorted(set(range(slots)) - {slot for slot, _ in busy.values()}):
                if not self.control.paused and (part := self._next_slice()):
                    busy[pool.submit(slot, self._task(part, pool))] = slot, part
            if not busy and self.control.paused:
                time.sleep(_POLL_SECONDS)
                self.tracker.paused_for(_POLL_SECONDS)
            for future in wait(busy, _POLL_SECONDS, FIRST_COMPLETED).done:
                slot, part = busy.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:
                    pool.recover(slot)
                    self._retry(part, error)
                else:
                    self._take_outcome(part, outcome)

    def _task(self, part: Slice, pool: Pool) -> Task:
        task = Task(
            self.plan.recipe(part.cell), part.first_run, part.runs, part.state, pool.turn_seconds, pool.portable
        )
        if self.control.watch is None and not self._folder:  # nobody can be watching
            return task
        watch = self.control.watch or 0 if self.tracker.is_frame_due(part.cell) else None
        return replace(task, watch=watch, printed=None if pool.portable else self.tracker.printed)

    def _next_slice(self) -> Slice | None:
        while not self._queue and self._todo:
            cell = self._todo.popleft()
            if cell in self.control.skipped:
                self.tracker.dropped(cell, is_skipped=True)
            else:
                self.tracker.opened(cell)
                runs, most = self.plan.sizes(cell, self._workers)
                self._open[cell] = cut_into_slices(cell, runs, most, self._saved_slices(cell))
                self._queue.extend(part for part in self._open[cell] if part.result is None)
                self._finish_if_whole(cell)
        return self._queue.popleft() if self._queue else None

    def _saved_slices(self, cell: CellKey) -> list[Slice]:
        files = self._folder.checkpoints(cell) if self._folder else {}
        saved = read_slices(cell, self.plan.recipe(cell), files, self._notice)
        return saved + ([self._earlier_runs.pop(cell)] if cell in self._earlier_runs else [])

    def _retry(self, part: Slice, error: Exception) -> None:
        part.crashes += 1
        if part.cell in self._open and part.crashes < _MOST_CRASHES:
            self._notice(f"a worker was lost during {part.cell}; its work goes on from the last turn")
            self._queue.appendleft(part)
        elif part.cell in self._open:
            cause = describe(error).splitlines()[0]
            self._fail(part.cell, f"its task was lost {part.crashes} times in a row ({cause})")

    def _take_outcome(self, part: Slice, outcome: TurnResult) -> None:
        for message in outcome.notices:
            if not message.startswith(NOISE_NOTICE):
                self._notice(message)
            elif part.cell.problem not in self._noisy_problems:  # each cell and turn would show another point
                self._noisy_problems.add(part.cell.problem)
                self._notice(f"{part.cell.problem}: {message}" if len(self.plan.problems) > 1 else message)
        self.tracker.printed.add(outcome.printed)
        if part.cell not in self._open:
            return
        if outcome.error is not None:
            self._fail(part.cell, outcome.error)
            return
        gained = 0 if part.evaluations is None else outcome.evaluations - part.evaluations
        part.state, part.share, part.evaluations, part.crashes = outcome.state, outcome.share, outcome.evaluations, 0
        part.seconds = max(part.seconds + outcome.seconds, outcome.solve_seconds)
        if outcome.result is not None and Status.INTERRUPTED in outcome.result.status:
            raise KeyboardInterrupt
        self.tracker.took_turn(part.cell, self._open[part.cell], outcome, gained)
        self.listener.progressed(part.cell, self.tracker.job.share)
        if outcome.result is None:
            self._queue.appendleft(part)
            if time.monotonic() - part.saved_at >= INTERVAL_SECONDS:
                self._save(part)
        else:
            part.state, part.result = None, outcome.result
            if not self._finish_if_whole(part.cell):
                self._save(part)

    def _save(self, part: Slice) -> None:
        if self._folder:
            path = self._folder.checkpoint_path(part.cell, part.first_run, part.runs)
            if part.result is not None:
                part.result.save(path)
            elif part.state is not None:
                write_atomically(path, encode_checkpoint(part.state) if isinstance(part.state, Driver) else part.state)
        part.saved_at = time.monotonic()

    def _close(self, cell: CellKey) -> None:
        del self._open[cell]
        self._queue = deque(part for part in self._queue if part.cell != cell)

    def _finish_if_whole(self, cell: CellKey) -> bool:
        results = [part.result for part in self._open[cell] if part.result is not None]
        if len(results) < len(self._open[cell]):
            return False
        result = replace(join_results(results), problem=cell.problem, method=cell.method)
        self.study.results[cell] = result
        if self._folder:
            self._folder.write_cell(cell, result)
        self.tracker.finished(cell, sum(part.seconds for part in self._open[cell]))
        self._close(cell)
        self._record_failure(cell, None)
        self.listener.finished(cell, result)
        return True

    def _fail(self, cell: CellKey, error: str) -> None:
        self._close(cell)
        self.study.failures[cell] = error
        self.tracker.dropped(cell, is_skipped=False)
        self._record_failure(cell, error)
        self.listener.failed(cell, error)

    def _record_failure(self, cell: CellKey, error: str | None) -> None:
        before = self._manifest["failures"]
        failures = [each for each in before if (each["problem"], each["method"]) != cell]
        failures += [] if error is None else [{**cell._asdict(), "error": error}]
        self._manifest = self._manifest | {"failures": failures}
        if self._folder and failures != before:
            self._folder.write_manifest(self._manifest)

    def _wind_up(self) -> None:
        """Save the cells under way, and give their best so far. It is not stored: a resumed study finishes them."""
        self.study.interrupted = bool(self._todo or self._open) or not self.started
        for cell, parts in self._open.items():
            for part in (part for part in parts if part.result is None):  # the others are saved already
                try:
                    self._save(part)
                except StorageError as error:
                    self._notice(str(error))
            recipe = self.plan.recipe(cell)
            reached = [part.result or best_so_far(recipe, part.first_run, part.runs, part.state) for part in parts]
            # After a gap, a sweep's answers would stand beside other rows' inputs.
            if results := list(filter(None, takewhile(lambda result: result is not None, reached))):
                self.study.results[cell] = replace(join_results(results), problem=cell.problem, method=cell.method)
                self.tracker.interrupted(cell, self.study.results[cell])
