"""Who moved `champion`, when and why. MLflow keeps no such history, and sets an alias unconditionally.

A run's parameter, however, can be written only once. So each model has a ledger, a run whose parameters are
its numbered moves: of two workspaces that write move n at once, exactly one succeeds. The alias follows the
last move. Its writer marks the move done afterwards, which tells an alias that lags behind from one that was
moved by hand.
"""

from __future__ import annotations

import json
import uuid
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from socml.registry.versions.lookup import CHALLENGER, CHAMPION, LEDGER_TAG, aliased, if_present
from socml.workspace.files import check_format

if TYPE_CHECKING:
    from mlflow import MlflowClient

FORMAT = 1
PROMOTE, FORCE, ROLLBACK, OUTSIDE, FINISH = "promote", "force", "rollback", "outside", "finish"
LEASE = timedelta(minutes=10)
"""How long the writer of a move that is not marked done may still be at work."""


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@dataclass(frozen=True)
class Move:
    action: str
    version: int | None
    previous: int | None
    who: str
    why: str
    when: str = field(default_factory=now)


@dataclass(frozen=True)
class ChampionHistory:
    """The ledger and the alias at one instant."""

    entries: list[Move]
    unfinished: list[Move]
    alias: int | None
    cut_short: str | None = None
    """The key of the last move, if its writer never saw it through."""

    @property
    def recorded(self) -> int | None:
        return self.entries[-1].version if self.entries else None

    @property
    def moved_by_hand(self) -> bool:
        lagging = [version for move in self.unfinished for version in (move.previous, move.version)]
        return self.alias not in (self.recorded, *lagging)

    @property
    def moves(self) -> list[Move]:
        """Oldest first, with a move by hand that nobody has recorded yet."""
        moves = [move for move in self.entries if move.action != FINISH]
        if self.moved_by_hand:
            why = "changed outside socml; noticed at this time"
            moves.append(Move(OUTSIDE, self.alias, self.recorded, "unknown", why))
        return moves

    @property
    def champion(self) -> int | None:
        return self.alias if self.moved_by_hand else self.recorded

    def was_champion(self, version: int) -> bool:
        return any(move.version == version for move in self.moves)

    @property
    def standing(self) -> list[Move]:
        """The moves that no rollback has undone."""
        line: list[Move] = []
        for move in self.moves:
            while move.action == ROLLBACK and line and line[-1].version != move.version:
                line.pop()
            if move.action != ROLLBACK or not line:
                line.append(move)
        return line

    @property
    def predecessors(self) -> list[int]:
        """The champions that rollbacks would restore, the nearest last."""
        return [m.version for m in self.standing if m.version is not None and m.version != self.champion]

    @property
    def since_forced(self) -> list[int]:
        """The champion and its predecessors, back to the last forced one: that set a new standard."""
        start = max((n for n, move in enumerate(self.standing) if move.action == FORCE), default=0)
        return [move.version for move in self.standing[start:] if move.version is not None]


@dataclass(frozen=True)
class Ledger:
    client: MlflowClient
    name: str
    run_id: str

    def read(self) -> ChampionHistory:
        written = self._written()
        while True:
            alias = aliased(self.client, self.name, CHAMPION)
            before, written = written, self._written()
            if written == before:
                break
        keys = sorted(key for key in written if key.startswith("move."))
        entries = [self._parse(written[key]) for key in keys]
        unfinished = [
            move
            for key, move in zip(keys, entries, strict=True)
            if f"done.{key}" not in written
            and (key == keys[-1] or datetime.fromisoformat(move.when) + LEASE > datetime.now(UTC))
        ]
        last = [key for key, move in zip(keys, entries, strict=True) if move.action != FINISH][-1:]
        return ChampionHistory(
            entries, unfinished, alias, next((k for k in last if f"done.{k}" not in written), None)
        )

    def settle(self) -> ChampionHistory:
        """Record a move made by hand, or finish one whose writer was killed."""
        history = self.read()
        if history.moved_by_hand:
            self._append(history.moves[-1], len(history.entries))
        elif history.alias != history.recorded or history.entries[-1:] == history.unfinished[-1:] != []:
            self._append(Move(FINISH, history.recorded, history.alias, "socml", ""), len(history.entries))
        else:
            return history
        return self.read()

    def record(self, move: Move, seen: ChampionHistory) -> bool:
        """Make the move, unless another has been made since `seen`."""
        history = seen
        while not self._append(move, len(history.entries)):
            history = self.read()
            if any(entry.action != FINISH for entry in history.entries[len(seen.entries) :]):
                return False
        return True

    def adopt(self, moves: list[Move], seen: ChampionHistory) -> None:
        """Append another store's moves. The alias goes straight to the last one's version."""
        from mlflow.entities import Param

        entries = [*moves, Move(FINISH, moves[-1].version, seen.alias, "socml", "")]
        written = {_key(place): _text(move) for place, move in enumerate(entries, len(seen.entries))}
        *earlier, last = written
        batch = [Param(*pair) for key in earlier for pair in ((key, written[key]), (f"done.{key}", "true"))]
        self.client.log_batch(self.run_id, params=[*batch, Param(last, written[last])], synchronous=True)
        self._follow(last, moves[-1].version)

    def mark_done(self, key: str) -> None:
        self.client.log_param(self.run_id, f"done.{key}", "true", synchronous=True)

    def _append(self, move: Move, place: int) -> bool:
        from mlflow.exceptions import MlflowException

        key, value = _key(place), _text(move)
        # Somebody who may write the history but not the model must be refused before the move is recorded.
        self.client.set_registered_model_tag(self.name, LEDGER_TAG, self.run_id)
        try:
            self.client.log_param(self.run_id, key, value, synchronous=True)
        except MlflowException:
            winner = self._written().get(key)
            if winner is None:
                raise
            if winner != value:
                return False
        self._follow(key, move.version)
        return True

    def _follow(self, key: str, target: int | None) -> None:
        # A later move may land while the alias is being set, so look again until it stands.
        pointed = False
        while not pointed:
            self._point(target)
            latest = self.read().recorded
            target, pointed = latest, latest == target
        self.mark_done(key)

    def _point(self, version: int | None) -> None:
        if version is None:
            self.client.delete_registered_model_alias(self.name, CHAMPION)
            return
        if_present(self.client.set_registered_model_alias, self.name, CHAMPION, str(version))
        if aliased(self.client, self.name, CHALLENGER) == version:
            self.client.delete_registered_model_alias(self.name, CHALLENGER)

    def _written(self) -> dict[str, str]:
        run = if_present(self.client.get_run, self.run_id)
        return dict(run.data.params) if run else {}

    def _parse(self, text: str) -> Move:
        fields = json.loads(text)
        check_format(Path(f"the history of {self.name}"), fields.pop("format", None), FORMAT)
        del fields["id"]
        return Move(**fields)


def _key(place: int) -> str:
    return f"move.{place + 1:06d}"


def _text(move: Move) -> str:
    return json.dumps({"format": FORMAT, **asdict(move), "id": uuid.uuid4().hex}, ensure_ascii=False)
