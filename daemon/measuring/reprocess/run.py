"""One run of `reprocess`. Each shot is one transaction, so a run that is cut off loses nothing."""

import json
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from daemon.config.schema import Config
from daemon.errors import StationError
from daemon.measuring.reprocess.analysis import Outcome, Task, analyse, recorded_config
from daemon.measuring.reprocess.archive_search import Found, archive_roots, find_items
from daemon.measuring.reprocess.corrections import Corrections
from daemon.measuring.reprocess.executors import Pool
from daemon.measuring.reprocess.live_records import copy_context, predictions_beside
from daemon.measuring.reprocess.new_store import new_store, slots_sent
from daemon.records import Transmission
from daemon.storage.archive.items import ABOUT_FILE, is_intact
from daemon.storage.store.columns import Span
from daemon.storage.store.site_facts import SiteFacts
from daemon.storage.store.store import STORE_FILE, Store

_AHEAD_PER_WORKER = 4


@dataclass(frozen=True)
class Request:
    """`data_dir` has the live store, and `config` the corrected calibration."""

    archive: Path
    into: Path
    span: Span = field(default_factory=Span)
    data_dir: Path | None = None
    config: Config | None = None


@dataclass
class Tally:
    """`not_archived` is unknown without the live store. `changes` counts the shots that each change applied to."""

    archived: int = 0
    done_before: int = 0
    reprocessed: int = 0
    not_sent: int = 0
    not_archived: int | None = None
    problems: list[tuple[Path, str]] = field(default_factory=list)
    changes: Counter[str] = field(default_factory=Counter)

    @property
    def handled(self) -> int:
        return self.done_before + self.reprocessed + self.not_sent + len(self.problems)


def reprocess(
    request: Request, pool: AbstractContextManager[Pool], stop: threading.Event, show: Callable[[Tally], None]
) -> Tally:
    roots, span, config = archive_roots(request.archive), request.span, request.config
    shots = [each for each in find_items(roots, "shots") if span.start_s <= each.time_s < span.end_s]
    if not shots:
        raise StationError(f"{request.archive} holds no archived shots{'' if span == Span() else ' of that time'}")
    corrections = Corrections(tuple(config.microphones), config.source) if config else Corrections()
    with ExitStack() as stack:
        live = stack.enter_context(Store(request.data_dir / STORE_FILE)) if request.data_dir else None
        facts = _facts(shots, config, live)
        simulated = live is not None and live.settings().get("origin") == "simulated"
        store = stack.enter_context(new_store(request.into, facts.station, span, corrections, simulated=simulated))
        facts.save(store)
        tally, done_s = Tally(archived=len(shots)), slots_sent(store, span)
        if live:
            copy_context(live, store, span, corrected=config is not None)
            tally.not_archived = len(slots_sent(live, span) - done_s - {each.time_s for each in shots})
        waiting = [each for each in shots if each.time_s not in done_s]
        tally.done_before = len(shots) - len(waiting)
        show(tally)
        sent = {each.time_s: each for each in find_items(roots, "transmissions")}
        tasks = (Task(each, facts.station, corrections, sent.get(each.time_s) or _sent(live, each)) for each in waiting)
        for task, outcome in _outcomes(tasks, stack.enter_context(pool), stop) if waiting else ():
            if outcome.problem or task.shot.time_s in done_s:
                tally.problems.append((task.shot.folder, outcome.problem or "another item has the same slot"))
            elif outcome.records:
                store.add(*outcome.records)
                store.add(*(predictions_beside(live, outcome.records, corrected=config is not None) if live else ()))
                store.commit()
                done_s.add(task.shot.time_s)
                tally.reprocessed += 1
                tally.changes.update(outcome.changes)
            else:
                tally.not_sent += 1
            show(tally)
    return tally


def _sent(live: Store | None, shot: Found) -> Transmission | None:
    return next(iter(live.at(Transmission, shot.time_s)), None) if live else None


def _facts(shots: list[Found], config: Config | None, live: Store | None) -> SiteFacts:
    """The site's facts from the config, else the live store, else the archive. All must name the same station."""
    known = [SiteFacts.of(config)] if config else []
    known += [SiteFacts.load(live)] if live else []
    for shot in reversed(shots):
        with suppress(OSError, ValueError, KeyError):  # The analysis reports a damaged item later.
            if is_intact(shot.present_folder):
                known.append(SiteFacts.of(recorded_config(json.loads((shot.present_folder / ABOUT_FILE).read_text()))))
                break
    if len(names := dict.fromkeys(each.station for each in known)) > 1:
        raise StationError(f"expected the config, the store and the archive of one station, not {' and '.join(names)}")
    if not known:
        raise StationError(f"none of the {len(shots)} shots can be read, such as {shots[0].folder}")
    return known[0]


def _outcomes(tasks: Iterable[Task], pool: Pool, stop: threading.Event) -> Iterator[tuple[Task, Outcome]]:
    """Yield the outcomes in task order. Only a few tasks are submitted ahead, so that memory use stays bounded."""
    tasks = iter(tasks)
    running: deque[tuple[Task, Future[Outcome]]] = deque()
    while not stop.is_set():
        try:
            while len(running) < _AHEAD_PER_WORKER * pool.workers and (task := next(tasks, None)):
                running.append((task, pool.executor.submit(analyse, task)))
            if not running:
                return
            if not wait([running[0][1]], timeout=0.2).done:
                continue
            task, future = running.popleft()
            outcome = future.result()
        except (Exception, CancelledError) as error:
            raise StationError(f"the workers failed ({error!r}); run it again to continue") from None
        yield task, outcome
