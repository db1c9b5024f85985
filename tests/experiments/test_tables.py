"""Spreads, verdicts, and how the tables reach the pages."""

import importlib
import subprocess
import sys
from collections import defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments import NAMES, headline, pages
from experiments.spread import EQUALS, FAILS, HOLDS, TIE, Spread, beats, compare, over_seeds, reaches
from socml.errors import SocmlError


def test_a_spread_is_the_mean_and_the_standard_deviation():
    found = over_seeds([{"error": 0.1}, {"error": 0.2}, {"error": 0.6}])["error"]
    assert (f"{found}", f"{found:+.1f}", f"{Spread((-0.5,))}") == ("0.30 ± 0.26", "+0.3 ± 0.3", "−0.50")


@pytest.mark.parametrize(
    ("error", "others", "verdict"),
    [
        ((0.18, 0.19, 0.20), [(0.22, 0.23, 0.24)], HOLDS),
        ((0.17, 0.19, 0.21), [(0.20, 0.22, 0.24)], TIE),
        ((0.191,), [(0.194,)], TIE),
        ((0.3, 0.3), [(0.5, 0.5), (0.2, 0.2)], FAILS),
        ((0.3, 0.3), [(0.5, 0.5), (0.3, 0.3)], TIE),
    ],
)
def test_a_claim_holds_only_beyond_the_spread_and_against_every_rival(error, others, verdict):
    assert beats(Spread(error), *map(Spread, others)) == verdict


def test_a_papers_figure_is_reached_within_the_spread():
    assert [reaches(Spread((0.4, 0.5, 0.6)), printed) for printed in (0.3, 0.45, 0.9)] == [
        FAILS,
        EQUALS,
        HOLDS,
    ]
    assert reaches(Spread((0.5, 0.7, 7.0)), 0.07) == FAILS
    assert Spread((1.0, 6.0)) / Spread((2.0, 3.0)) == Spread((0.5, 2.0))


@settings(derandomize=True, max_examples=50)
@given(*[st.lists(st.floats(0, 100), min_size=1, max_size=4).map(tuple).map(Spread)] * 2)
def test_of_two_errors_at_most_one_wins(one, other):
    assert compare(one, other) == -compare(other, one)


def test_only_the_named_table_is_replaced_and_a_second_time_changes_nothing(tmp_path):
    page, other = tmp_path / "page.md", "<!-- measured: b -->\nkept\n<!-- end -->\n"
    page.write_text(f"Text\n<!-- measured: a -->\nold\n<!-- end -->\n{other}")
    tables = {"a": pages.table(["", "x"], [[r"\1", Spread((1.0,))]])}
    assert (pages.fill(tables, [page]), pages.fill(tables, [page])) == ([page], [])
    made = "|  | x |\n|---|---|\n| \\1 | 1.00 |"
    assert page.read_text() == f"Text\n<!-- measured: a -->\n\n{made}\n\n<!-- end -->\n{other}"
    with pytest.raises(SocmlError, match="measured: c"):
        pages.fill({"a": "new", "c": ""}, [page])
    assert made in page.read_text()


def test_the_published_tables_are_those_that_the_experiments_make():
    figures, made = defaultdict(lambda: Spread((1.0,))), {}
    for name in NAMES:
        made |= importlib.import_module(f"experiments.{name}").tables(figures)
    marks = [mark for page in pages.PAGES for mark in pages.MARKED.finditer(page.read_text("utf-8"))]
    assert sorted(mark[2] for mark in marks) == sorted([*made, headline.MARK, "gauge-power", "gauge-energy"])
    for mark in (mark for mark in marks if mark[2] in made):
        published, lines = mark[0].splitlines()[2:-2], made[mark[2]].splitlines()
        assert (published[:1], len(published)) == (lines[:1], len(lines)), mark[2]


def test_missing_data_is_one_error_before_any_training(tmp_path):
    command = [sys.executable, "-m", "experiments", tmp_path, "zhou2021", "--work", tmp_path / "work"]
    done = subprocess.run(command, cwd=pages.ROOT, capture_output=True, text=True)
    assert done.returncode and done.stderr.count("\n") == 1
    assert "lacks" in done.stderr and "says where each file comes from" in done.stderr
