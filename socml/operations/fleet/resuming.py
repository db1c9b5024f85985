"""`socml estimate --state`: a vehicle's logs in turn, each from where the one before it ended."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from socml.data.cleaning.recording import Recording
from socml.data.cleaning.signals import REST_SHARE
from socml.data.pack.log import PackLog
from socml.data.readers.vehicles import SeveralVehiclesError
from socml.estimators.pack import Pack
from socml.estimators.pack.series import LOST_S
from socml.operations.estimate import Estimating, Findings
from socml.operations.fleet.attempts import LOGS, describe, doubts, for_each_vehicle, with_errors
from socml.operations.fleet.files import log_names
from socml.operations.fleet.memory import Memory, NewLog, StateFolder
from socml.operations.logs import Source
from socml.operations.tables import Record

LATE = (
    "is older than a log that was read before, so it was estimated from a fresh start and nothing was kept."
)


@dataclass(frozen=True, eq=False)
class Resuming:
    estimating: Estimating
    folder: StateFolder
    names: dict[Path, str]
    """The paths that were given, as `distinct_names` calls them."""
    output: Path

    def __call__(self, sources: Sequence[Source], stem: Path) -> Record:
        """Under `LOGS`, a row for each log. One that was read before has the row that it got then."""
        try:
            return self._of_vehicle(sources, stem)
        except SeveralVehiclesError:
            return for_each_vehicle(self, self.estimating.reading, sources, stem)

    def _of_vehicle(self, sources: Sequence[Source], stem: Path) -> Record:
        memory, done = Memory(self.estimating.reading, self.folder, sources[0]), {}
        for log in memory.new_logs(sources):
            try:
                with memory.taking(log) as learns:
                    row = self._estimate(memory, log, learns)
                    done[log.source.name] = row = {"status": "doubtful" if doubts(row) else "ok"} | row
                    memory.rows[log.digest] = row
            except Exception as error:
                memory.rows.pop(log.digest, None)
                done[log.source.name] = with_errors(None, [describe(error, log.source.name)])
        rows = []
        for source in sources:
            earlier = (memory.rows.get(memory.digest(source)) or {"status": "ok"}) | {"earlier": True}
            label, own_stem = self._names(source)
            rows.append((label, source.name, own_stem, done.get(source.name, earlier)))
        return {LOGS: rows}

    def _names(self, source: Source) -> tuple[str, str]:
        label, stem = log_names(source.path, self.names)
        return label + f" ({source.vehicle})" * bool(source.vehicle), stem + source.ending

    def _estimate(self, memory: Memory, new: NewLog, learns: bool) -> Record:
        work, source, kept = self.estimating, new.source, memory.kept
        log, found = work.reading.read(work.model, source), Findings()
        found.warnings, memory.warnings = memory.warnings, []
        recording = log.recording if isinstance(log, PackLog) else log
        rest_a = REST_SHARE * work.reading.wiring.group_ah(work.model.cell.capacity_ah)
        gap_s = self._gap_s(memory, new, recording)
        rested = kept.resting and abs(recording.current_a[0]) <= rest_a
        if not learns:
            found.warnings.append(f"{source.name}: {LATE}")
        elif isinstance(log, PackLog) and kept.pack and kept.pack.fits(log):
            found.pack, pack = kept.pack, kept.pack.pack
            if gap_s:
                found.pack.state = (pack.wake if rested else pack.miss)(kept.pack.state, gap_s)
        elif not isinstance(log, PackLog) and kept.state is not None:
            one = Pack(work.model.estimator, 1)
            found.state = (one.wake if rested else one.miss)(kept.state, gap_s) if gap_s else kept.state
        elif kept.pack or kept.state is not None:
            found.warnings.append(
                f"{source.name}: has other cells than the log before it, so each is learned anew."
            )
        row = work.write(log, self.output / self._names(source)[1], found)
        kept.state, kept.pack = found.state, found.pack
        kept.clock_s = recording.clock_start_s + float(recording.time_s[-1])
        kept.resting = bool(abs(recording.current_a[-1]) <= rest_a)
        return row

    def _gap_s(self, memory: Memory, new: NewLog, recording: Recording) -> int:
        """The seconds that went unseen. Where no clock tells, they are enough to lose the SOC under load."""
        gap_s, ended_s = memory.gap_s(new), memory.kept.clock_s
        longest_s = self.estimating.reading.settings.max_gap_s
        # A clock that goes on from the last log's needs no dates, and is finer than some.
        if ended_s is not None and 0 <= (own_s := recording.clock_start_s - ended_s) <= longest_s:
            gap_s = max(own_s, 1.0)
        return LOST_S if gap_s is None or gap_s <= 0 else max(math.floor(gap_s + 0.5) - 1, 0)
