"""Replaying long runs quickly: cut into pieces, which the graph steps side by side.

A call of the graph costs little more for hundreds of cells than for one, so a replay takes as long as its
longest piece. But a piece starts from Python's state, and so forgets the errors of those before it, which is
how a float32 counter drifts. They are put back as in the parareal method (Lions, Maday and Turinici 2001):
Python goes through the run again, and at the end of each piece takes on the error that the graph made in it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from socml.estimators.base import Estimator, Trace
from socml.export.onnx.runtime import replay_onnx
from socml.kernel import Array

PIECES, SHORTEST_S, LONGEST_S = 2048, 30, 4 * 3600


class Piece(NamedTuple):
    samples: Array
    start: Array
    expected: Trace
    """What Python gives from that start."""


class Pieced(NamedTuple):
    """One run after its replay in pieces."""

    pieces: list[Piece]
    found: list[Trace]
    """What the graph gave for each piece."""
    carried: list[Trace]
    """The same, with the errors of the earlier pieces put back."""

    @property
    def expected(self) -> Trace:
        return joined([piece.expected for piece in self.pieces])


def replay_in_pieces(
    graph: bytes, estimator: Estimator, runs: Sequence[Array], states: Sequence[Array]
) -> list[Pieced]:
    """Joined, a run's `carried` traces are what `replay_onnx` gives, to first order in the graph's errors."""
    length = min(max(sum(map(len, runs)) // PIECES, SHORTEST_S), LONGEST_S)
    cuts = [list(_cut(estimator, run, state, length)) for run, state in zip(runs, states, strict=True)]
    return _replay(graph, estimator, cuts)


def replay_closely(graph: bytes, estimator: Estimator, runs: Sequence[Pieced]) -> list[Trace]:
    """Replay each run again, in at most `LONGEST_S` calls of the graph, however long the runs are.

    A run that is no longer goes in one piece, and its trace is exactly the graph's. A longer one goes in long
    pieces, each from the state that the first replay carried to its start, errors included. What the steps
    at those joints still change is counted against the graph: it moves the trace further from Python's.
    """
    again = _replay(graph, estimator, [list(_merge(estimator, run)) for run in runs])
    traces = []
    for first, second in zip(runs, again, strict=True):
        outputs = zip(first.expected[:2], joined(second.found)[:2], joined(second.carried)[:2], strict=True)
        soc, sigma = (got + np.copysign(carried - got, got - wanted) for wanted, got, carried in outputs)
        traces.append(Trace(soc, sigma, second.carried[-1].state))
    return traces


def joined(traces: Sequence[Trace]) -> Trace:
    socs, sigmas, states = zip(*traces, strict=True)
    return Trace(np.concatenate(socs), np.concatenate(sigmas), states[-1])


def _replay(graph: bytes, estimator: Estimator, cuts: Sequence[list[Piece]]) -> list[Pieced]:
    pieces = [piece for cut in cuts for piece in cut]
    traces = iter(replay_onnx(graph, [piece.samples for piece in pieces], [piece.start for piece in pieces]))
    runs = []
    for cut in cuts:
        found = [next(traces) for _ in cut]
        runs.append(Pieced(cut, found, list(_carry(estimator, cut, found))))
    return runs


def _cut(estimator: Estimator, samples: Array, state: Array, length: int) -> Iterator[Piece]:
    for first in range(0, len(samples) or 1, length):
        part = samples[first : first + length]
        expected = estimator.run(part, state)
        yield Piece(part, state, expected)
        state = expected.state


def _merge(estimator: Estimator, run: Pieced) -> Iterator[Piece]:
    starts = [run.pieces[0].start, *(trace.state for trace in run.carried)]
    seconds = sum(len(piece.samples) for piece in run.pieces)
    count = len(run.pieces) if seconds <= LONGEST_S else LONGEST_S // len(run.pieces[0].samples)
    for first in range(0, len(run.pieces), count):
        samples = np.concatenate([piece.samples for piece in run.pieces[first : first + count]])
        yield Piece(samples, starts[first], estimator.run(samples, starts[first]))


def _carry(estimator: Estimator, pieces: Sequence[Piece], found: Sequence[Trace]) -> Iterator[Trace]:
    state = pieces[0].start
    for piece, graphs in zip(pieces, found, strict=True):
        carried = zip(estimator.run(piece.samples, state), graphs, piece.expected, strict=True)
        trace = Trace(*(got + (value - wanted) for value, got, wanted in carried))
        yield trace
        state = trace.state
