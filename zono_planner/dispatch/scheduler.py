"""Runs the dispatcher's planning jobs on a worker thread, and restarts them if inputs change.

The dispatcher chooses which request is planned next, and delivers the result. The inputs include
the map, the wind and the sky, which is the satellites' orbits. Inputs are stale once newer ones
have arrived. A `Replanner` computes plans from one version of the inputs, and is rebuilt when they
change. An `AircraftRecord` holds one aircraft's requests and plans. A new plan is offered to the
aircraft's onboard controller node, and is in force once that node accepts it. A review checks a
plan that is being flown against the latest inputs.
"""

import logging
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

from zono_planner.deadlines import Interrupted
from zono_planner.dispatch.aircraft_record import AircraftRecord
from zono_planner.dispatch.dispatcher import Dispatcher
from zono_planner.dispatch.jobs import Job
from zono_planner.dispatch.replanner import PlanResult, Replanner
from zono_planner.errors import InputError
from zono_planner.formats.cruise_altitudes import with_default_cruise_altitudes
from zono_planner.gnss.sky import Sky
from zono_planner.health import Health, Level
from zono_planner.plans.plan import Refusal
from zono_planner.plans.scenario import Scenario
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, nanoseconds, utc
from zono_planner.settings.sections import Settings
from zono_planner.world.city import City

T = TypeVar("T")
_log = logging.getLogger(__name__)
_DAY_NS = 86_400 * NS_PER_SECOND
_MAX_RESTARTS = 3
"""How many times work is restarted for newer inputs. After that, it finishes with stale inputs."""


class BackgroundWorker(Protocol):
    """Runs one function at a time on another thread, and calls back on the caller's thread."""

    @property
    def busy(self) -> bool:
        """Whether a function is running, or its callback has yet to be called."""

    def start(self, work: Callable[[], T], done: Callable[["Future[T]"], None]) -> None:
        """Start `work`. When it ends, `done` is called with its outcome."""

    def interrupt(self) -> None:
        """Have a search end early, with the outcome `Interrupted`."""


class PlanningInputs(NamedTuple):
    """A snapshot of everything that plans are made from."""

    now_ns: int
    settings: Settings
    city: City | None
    sky: Sky | None
    is_loading_map_or_sky: bool
    missing: str
    """What has yet to arrive before anything can be planned, or ""."""


class Scheduler:
    """Keeps the replanner up to date, and runs one job at a time.

    `inputs` returns the present inputs. `wake` is called when a worker finishes, and must call
    `run_pass`, which decides what to do next. A second worker, the `reviewer`, runs the reviews
    that fall due while the first worker is searching.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        worker: BackgroundWorker,
        reviewer: BackgroundWorker,
        inputs: Callable[[], PlanningInputs],
        wake: Callable[[], None],
    ) -> None:
        self._dispatcher, self._worker, self._reviewer = dispatcher, worker, reviewer
        self._inputs, self._wake = inputs, wake
        self.health = Health(Level.OK, "starting")
        self._replanner: Replanner | None = None
        self._last_build_inputs: object = None
        """The inputs of the last attempt to build a replanner, whether or not it succeeded."""
        self._build_error = ""
        """Why no replanner could be made."""
        self._start_time_ns = 0
        """The scenario's start time, from which the times in plans are counted."""
        self._job: Job | None = None
        self._must_redo_job = False
        self._review_causes: dict[AircraftRecord, object] = {}
        """For each aircraft, the change that prompted its last review during the present job. It
        keeps the same change from being reviewed again on every pass.
        """
        self._restart_count = 0
        """How often the inputs have changed during work, since the worker was last idle."""
        self._accepts_stale_inputs = False
        """Whether to finish the work with stale inputs, because `_MAX_RESTARTS` was reached."""

    @property
    def busy(self) -> bool:
        """Whether either worker is running."""
        return self._worker.busy or self._reviewer.busy

    def mark_job_outdated(self) -> None:
        """Have the running job done again, because an aircraft or a setting has changed."""
        self._must_redo_job = True

    def run_pass(self) -> None:
        """Look at the inputs and requests once, and start or interrupt work as they demand."""
        inputs = self._inputs()
        if inputs.now_ns:  # It is 0 until the clock has started.
            for record in self._records:
                record.tick(inputs.now_ns)  # Updates the flight's progress, and handles timeouts.
        if self._job and self._job.is_interruptible:
            self._interrupt_if_needed(self._job, inputs)
        elif self.busy:
            return
        elif inputs.missing:
            self._wait_for(inputs.missing)
        elif inputs.is_loading_map_or_sky and not self._accepts_stale_inputs:
            self._wait_for("the new map or ephemeris to be read")
        elif self._has_newer_inputs(inputs) and not self._accepts_stale_inputs:
            self._build_replanner(inputs)
        elif self._replanner is None:
            self._refuse_all_requests()
        else:
            self._start_job(self._replanner, inputs)

    @property
    def _records(self) -> list[AircraftRecord]:
        return list(self._dispatcher.records.values())

    def _interrupt_if_needed(self, job: Job, inputs: PlanningInputs) -> None:
        """Interrupt a search that must be redone or delays urgent work. Else start a due review."""
        now_ns = inputs.now_ns
        records_in_job = job.requests.keys()
        others = [record for record in self._records if record not in records_in_job]
        is_urgent = any(self._dispatcher.is_urgent(record, now_ns) for record in others)
        # Other aircraft that are flying plans need those plans reviewed against the new inputs.
        do_others_have_plans = any(record.unfinished_flight(now_ns) for record in others)
        may_use_stale_inputs = self._accepts_stale_inputs and not do_others_have_plans
        if (
            is_urgent
            or self._must_redo_job
            or (self._has_newer_inputs(inputs) and not may_use_stale_inputs)
        ):
            self._worker.interrupt()
            return
        for record in others:
            # A new review request, or a change in the missing satellites, prompts another review.
            review_cause = record.review_requested_ns, record.reports.satellite_gaps
            if (
                self._replanner
                and not self._reviewer.busy
                and self._review_causes.get(record) != review_cause
            ):
                self._review_causes[record] = review_cause
                if review_job := self._dispatcher.due_review_job(self._replanner, record, now_ns):
                    self._reviewer.start(review_job.work, partial(self._on_concurrent_review, job))

    def _on_concurrent_review(self, job: Job, outcome: "Future[list[PlanResult]]") -> None:
        """Interrupt the search if the review rejected the plan or raised an error.

        A plan that may be unsafe is then handled first. The review's result is not stored, so the
        review stays due, and the first worker runs it again.
        """
        may_be_unsafe = outcome.exception() or isinstance(outcome.result()[0].result, Refusal)
        if job is self._job and may_be_unsafe:
            self._worker.interrupt()
        self._wake()

    def _wait_for(self, missing: str) -> None:
        self.health = Health(Level.OK, f"waiting for {missing}")
        for record in self._records:
            record.report_waiting_for(missing)

    def _has_newer_inputs(self, inputs: PlanningInputs) -> bool:
        """Return whether the map, the sky or the settings are newer than the replanner."""
        if inputs.is_loading_map_or_sky:
            return True
        return self._last_build_inputs != self._replanner_inputs(inputs)

    def _replanner_inputs(self, inputs: PlanningInputs) -> object:
        """Update the scenario's start time, and return the inputs that a replanner depends on."""
        self._update_start_time(inputs)
        return inputs.city, inputs.sky, inputs.settings, self._start_time_ns

    def _update_start_time(self, inputs: PlanningInputs) -> None:
        """Keep the scenario's start time within the past day, at `gnss.time` if possible."""
        configured_time = inputs.settings.gnss.time
        if configured_time and 0 <= inputs.now_ns - nanoseconds(configured_time) < _DAY_NS:
            self._start_time_ns = nanoseconds(configured_time)
        elif not 0 <= inputs.now_ns - self._start_time_ns < _DAY_NS:
            self._start_time_ns = inputs.now_ns // NS_PER_SECOND * NS_PER_SECOND

    def _build_replanner(self, inputs: PlanningInputs) -> None:
        """Start building a replanner on the worker thread."""
        assert inputs.city is not None
        assert inputs.sky is not None
        self._last_build_inputs = self._replanner_inputs(inputs)
        gnss = replace(inputs.settings.gnss, time=utc(self._start_time_ns))
        settings = with_default_cruise_altitudes(replace(inputs.settings, gnss=gnss), inputs.city)
        scenario = Scenario(settings, inputs.city, inputs.sky)
        self._worker.start(partial(Replanner, scenario, self._replanner), self._on_replanner_built)

    def _on_replanner_built(self, outcome: "Future[Replanner]") -> None:
        try:
            self._replanner = outcome.result()
        except InputError as error:
            self._replanner, self._build_error = None, str(error)
            self.health = Health(Level.ERROR, f"cannot plan: {error}")
        # Restarts are limited, or a map that keeps changing would block all planning and reviews.
        if self._has_newer_inputs(self._inputs()):
            self._restart_count += 1
        self._accepts_stale_inputs = (
            self._replanner is not None and self._restart_count >= _MAX_RESTARTS
        )
        for record in self._records:
            has_accepted_or_offered_plan = record.flight_in_force or record.unanswered_offer
            # The time 0 asks for an immediate review. None means that no review is needed.
            record.review_requested_ns = 0 if has_accepted_or_offered_plan else None
        self._wake()

    def _refuse_all_requests(self) -> None:
        for record in self._records:
            if request := record.request:
                record.request = None
                record.fail(request, "bad_input", f"{self._build_error}.")

    def _start_job(self, replanner: Replanner, inputs: PlanningInputs) -> None:
        """Update the health, and start the dispatcher's next job if there is one."""
        # Until an aircraft's controller node has reported which plan it flies, the other aircraft
        # cannot avoid that plan. Warn of this, unless the aircraft has been removed from the fleet.
        fleet_records = (record for record in self._records if record.is_in_fleet)
        silent_aircraft = ", ".join(
            record.name for record in fleet_records if not record.reports.has_received_active_plan
        )
        self.health = Health(Level.OK, "ready")
        if silent_aircraft and len(self._records) > 1:
            self.health = Health(
                Level.WARN,
                f"no word from {silent_aircraft}: any plan in progress is unknown",
            )
        if job := self._dispatcher.next_job(replanner, inputs.now_ns):
            self._job, self._must_redo_job, self._review_causes = job, False, {}
            self._worker.start(job.work, partial(self._on_results, job))
            return
        self._accepts_stale_inputs = False
        if not self._has_newer_inputs(inputs):
            self._restart_count = 0

    def _on_results(self, job: Job, outcome: "Future[list[PlanResult]]") -> None:
        inputs, self._job = self._inputs(), None
        is_stale = self._has_newer_inputs(inputs) and not self._accepts_stale_inputs
        if self._must_redo_job or is_stale or isinstance(outcome.exception(), Interrupted):
            if is_stale:
                self._restart_count += 1
            self._accepts_stale_inputs = False
            self._dispatcher.redo(job)
        else:
            try:
                self._dispatcher.finish(job, outcome.result(), inputs.now_ns)
            except InputError as error:
                self._dispatcher.abandon(job, str(error), inputs.now_ns)
            except Exception as error:  # Keep running, since the other aircraft still need plans.
                _log.error(traceback.format_exc())
                self._dispatcher.abandon(job, f"The planner failed: {error!r}", inputs.now_ns)
        self._wake()
