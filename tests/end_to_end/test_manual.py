"""The manual's commands, run as they are written."""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from socml.cell.pack import usable_soc
from socml.workspace.tools import tool_environment

ROOT = Path(__file__).parents[2]
AUTHOR = {f"GIT_{who}_{what}": "tester" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")}


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL))


def run(command, folder):
    done = subprocess.run(
        command, cwd=folder, env=tool_environment() | AUTHOR, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.long
def test_the_tutorial_ends_in_a_passing_self_test(tmp_path):
    assert "100% tests passed" in run(["bash", "-e", "-c", blocks("tutorial.md", "sh")], tmp_path)
    assert (tmp_path / "estimates/simulated_commute_25C.bdf.csv.soc.csv").is_file()


@pytest.mark.long
def test_the_api_example_forecasts_a_lower_soc(tmp_path):
    *_, now, ahead = run([sys.executable, "-c", blocks("api.md", "python")], tmp_path).splitlines()
    assert float(now.split()[0]) - float(ahead) == pytest.approx(1 / 6, abs=0.01)


def test_the_readmes_pack_is_within_a_point_and_its_weak_cell_named(workspace_copy):
    command = re.search(r"^socml estimate .*simulated_pack.*", (ROOT / "README.md").read_text("utf-8"), re.M)[
        0
    ]
    said = run(["bash", "-c", command.replace("examples/", f"'{ROOT}'/examples/")], workspace_copy)
    cells, charge = (
        pd.read_csv(ROOT / f"examples/simulated_pack.{name}.csv", index_col=0) for name in ("cells", "charge")
    )
    capacities_ah = cells.capacity_ah.to_numpy()
    true = usable_soc(cells.start_soc.to_numpy() + charge.to_numpy() / capacities_ah, capacities_ah)
    found = pd.read_csv(workspace_copy / "reports/simulated_pack.parquet.soc.csv", index_col="time_s")
    assert (found.soc[charge.index] - true).abs().mean() < 0.01
    assert f"The weakest of 96 is cell {cells.capacity_ah.idxmin()}," in said
    assert (workspace_copy / "reports/simulated_pack.parquet.spread.png").is_file()


def test_the_gauges_firmware_shows_what_its_replayed_log_does(workspace_copy):
    said = run(["bash", "-e", "-c", blocks("gauge.md", "sh")], workspace_copy)
    shown, energy_wh = map(float, re.findall(r"(\d+) %, ([\d.]+) Wh", said)[-1])
    last = pd.read_csv(workspace_copy / "estimates/pack.csv.soc.csv").iloc[-1]
    assert shown == pytest.approx(100 * last.soc_display, abs=1)
    assert energy_wh == pytest.approx(last.energy_wh, abs=0.1, rel=0.01)


def test_a_colleague_pulls_all_that_the_manual_shares(workspace_copy, tmp_path, monkeypatch):
    commands = blocks("operations.md", "sh")
    sharing = commands[commands.index("git init --quiet --bare") : commands.index("createdb")]
    monkeypatch.setenv("HOME", str(tmp_path))
    run(["bash", "-e", "-c", sharing], workspace_copy)
    for name in ("exports/ensemble/model.json", "reports/report.html", "data/raw/runs.csv"):
        assert (tmp_path / "colleague" / name).read_bytes() == (workspace_copy / name).read_bytes()


@pytest.mark.parametrize(
    "page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^):#\s]*)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
