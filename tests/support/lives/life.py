"""One life, from its seed."""

import hashlib
import heapq
import itertools
import json
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from random import Random

from acquisition.simulated.clock import SimulatedClock
from tests.support.lives.computer import Computer
from tests.support.lives.events import EVENTS, between, cover_up, resend
from tests.support.lives.judge import Judge
from tests.support.lives.ledger import rows
from tests.support.lives.site import INTERVAL_S, draw_settings

_DAY_S = 86400
_FIRST_START_S = 1_772_323_200  # 2026-03-01
_EVENTS_A_DAY = 3
_SETTLING_S = 32 * 3600  # Long enough for the slowest time source, and a slot after it.


@dataclass
class Outcome:
    """`broken` has the first breach of each rule. Two runs of a seed have the same `digest`."""

    seed: int
    is_linked: bool = False
    days: float = 0
    broken: dict[int, str] = field(default_factory=dict)
    counts: Counter = field(default_factory=Counter)
    story: list[str] = field(default_factory=list)
    digest: str = ""


def live(seed, folder, days=14):
    """Events begin for so many days. Then the life goes on until they are over and the station has settled."""
    return _Life(seed, folder, days).run()


class _Life:
    def __init__(self, seed, folder, days):
        self._random = random = Random(seed)
        self._outcome = Outcome(seed, is_linked=seed % 3 == 2)
        self._start_s = _FIRST_START_S + random.randrange(600) * INTERVAL_S - 3000
        self._clock, self._judges = SimulatedClock(self._start_s), {}
        settings, sound_power_db = draw_settings(random), random.uniform(-4, 4)
        sound_power_db *= 6 if seed % 5 == 4 else 1  # The amplifier's gain is far from what the config assumes.
        for role in ("source", "receiver") if self._outcome.is_linked else ("alone",):
            own = Random(random.random())
            computer = Computer(
                role, folder / role, self._clock, settings, own, seed, sound_power_db, self._watch, self._last_look
            )
            self._judges[role] = Judge(computer, partial(self._note_breach, role))
        if self._outcome.is_linked:
            self._judges["receiver"].source = self._judges["source"]
        self._computers = [judge.computer for judge in self._judges.values()]
        self._agenda, self._order = [], itertools.count()
        for _ in range(round(days * _EVENTS_A_DAY / 2)):
            self._plan_some_events(days)
        for day in range(1, days, 2):  # It is an answer to an alert, so it is tried throughout.
            self._plan(self._start_s + day * _DAY_S, cover_up(self._computers[0], Random(random.random())))

    def run(self):
        self._run_until(self._start_s + 3, all_audio=True)
        while self._agenda:
            time_s, _, event = heapq.heappop(self._agenda)
            self._run_until(time_s)
            if (wait_s := next(event, None)) is not None:
                self._plan(self._clock.now_s() + wait_s, event)
        self._run_until(self._clock.now_s() + 1)
        for computer in self._computers:
            resend(computer)
        self._run_until((self._clock.now_s() + _SETTLING_S) // INTERVAL_S * INTERVAL_S + INTERVAL_S + 3000)
        self._run_until(self._clock.now_s() + 3, all_audio=True)
        for judge in self._judges.values():
            judge.computer.close()
            judge.finish()
            self._outcome.counts += judge.counts
        self._outcome.days, self._outcome.digest = (self._clock.now_s() - self._start_s) / _DAY_S, self._digest()
        return self._outcome

    def _plan_some_events(self, days):
        """They come in clusters, and mostly around a slot, where they can do most harm. The first slot is spared."""
        random = self._random
        slot_s = (self._start_s + random.uniform(INTERVAL_S + 3000, days * _DAY_S)) // INTERVAL_S * INTERVAL_S
        for _ in range(random.randint(1, 3)):
            offset_s = random.choice(
                [random.uniform(-3, 25), -between(random, 5, 900), -random.uniform(0, INTERVAL_S - 3000)]
            )
            (name,) = random.choices(list(EVENTS), [weight for _, weight in EVENTS.values()])
            self._plan(slot_s + offset_s, self._happen(name, random.choice(self._computers), Random(random.random())))

    def _plan(self, time_s, event):
        heapq.heappush(self._agenda, (time_s, next(self._order), event))

    def _happen(self, name, computer, random):
        self._tell(f"{computer.role}: {name}")
        self._outcome.counts["events"] += 1
        yield from EVENTS[name][0](computer, random)
        self._tell(f"{computer.role}: {name} is over")

    def _run_until(self, until_s, all_audio=False):
        self._update()
        while (left_s := until_s - self._clock.now_s()) > 0:
            running = [each for each in self._computers if each.daemon]
            # While one end plays or listens, so does the other, wherever its own clock puts the slot.
            listen = all_audio or any(
                each.troubles["listening"] or each.daemon.station.scheduler.busy for each in running
            )
            steps_s = [each.daemon.prepare_step(all_audio=listen) for each in running]
            self._clock.sleep(min([left_s, *steps_s]))
            for judge in self._judges.values():
                self._step(judge)
            self._update()

    def _step(self, judge):
        if (daemon := judge.computer.daemon) is None:
            return
        if not judge.computer.is_stepping:
            daemon.world.card.advance()
            return
        if judge.computer.role == "source" and (arrived := daemon.world.mailbox.arrived):
            patience_s = judge.computer.config.alerts.peer_silent_after_s
            hold = json.loads(arrived[-1].payload)["hold"]
            judge.held_until_s = self._clock.now_s() + patience_s if hold else 0
        daemon.finish_step()
        judge.after_step()

    def _update(self):
        for computer in self._computers:
            computer.update()
        daemons = [each.daemon for each in self._computers]
        is_cut_off = self._outcome.is_linked and any(
            not each.daemon or each.troubles["link down"] for each in self._computers
        )
        for daemon, other in zip(daemons, reversed(daemons), strict=True):
            if daemon and self._outcome.is_linked:
                daemon.world.mailbox.peer = None if is_cut_off else other.world.mailbox
        for judge in self._judges.values():
            judge.note_conditions(is_cut_off)

    def _watch(self, computer):
        self._judges[computer.role].watch()
        daemons = [each.daemon for each in self._computers]
        if self._outcome.is_linked and all(daemons):
            source, receiver = (each.world.card for each in daemons)
            source.reach(receiver)

    def _last_look(self, computer):
        self._judges[computer.role].judge_levels()

    def _note_breach(self, role, rule, what):
        if rule not in self._outcome.broken:
            self._outcome.broken[rule] = f"{role}: {what}"
            self._tell(f"RULE {rule} IS BROKEN at {role}: {what}")

    def _tell(self, what):
        errors = ", ".join(f"{each.clock.error_s:+.1f}" for each in self._computers)
        now_s = self._clock.now_s()
        self._outcome.story.append(
            f"{now_s:.1f} (slot {(now_s + 900) % INTERVAL_S - 900:+.1f} s, clock {errors} s) {what}"
        )

    def _digest(self):
        queries = [f"SELECT * FROM {kind}" for kind in ("levels", "excess", "gaps", "transmissions", "weather")]
        queries.append("SELECT time_s, alert, subject, state FROM alerts")
        stored = [rows(each.folder, query) for each in self._computers for query in queries]
        return hashlib.sha256(repr([self._outcome.story, stored]).encode()).hexdigest()[:16]
