"""Grouping scalar operations into vector ones, because a runtime's cost is per node and not per number."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

from socml.export.graph.tape import Node, Tape

UNPACKED = {"Constant", "Input", "Row", "Dense"}


def live_nodes(tape: Tape, results: Sequence[int]) -> dict[int, Node]:
    """The nodes that the results need, in order, with each running total joined into one Sum."""
    uses = Counter(results)
    for place in reversed(range(len(tape.nodes))):
        if uses[place]:
            uses.update(tape.nodes[place].operands)
    nodes: dict[int, Node] = {}
    for place in sorted(uses):
        node = tape.nodes[place]
        if node.operator == "Add":
            total, term = node.operands
            # A compensated sum reads its partial results twice, so they are never joined.
            if uses[total] == 1 and nodes[total].operator in ("Add", "Sum"):
                node = Node("Sum", (*nodes.pop(total).operands, term))
        nodes[place] = node
    return nodes


def packs(tape: Tape, nodes: dict[int, Node]) -> list[list[int]]:
    """A schedule: the earliest waiting node goes with every like node whose operands are ready."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for place, node in nodes.items():
        alike[_likeness(place, node, tape)].append(place)
    done = {place for place, node in nodes.items() if node.operator == "Constant"}
    schedule = []
    for place, node in nodes.items():
        if place not in done:
            waiting = (other for other in alike[_likeness(place, node, tape)] if other not in done)
            pack = [other for other in waiting if done.issuperset(nodes[other].operands)]
            done.update(pack)
            schedule.append(pack)
    return schedule


def _likeness(place: int, node: Node, tape: Tape) -> Hashable:
    if node.operator == "Row":
        return node.operands
    if node.operator in UNPACKED:
        return place
    array = node.detail[0] if isinstance(node.detail, tuple) else node.detail
    return node.operator, len(node.operands), array, tape.sites[place]
