"""An export says what the gate made of its version."""

import json

from socml import export_model, promote


def test_an_export_follows_the_gates_verdict(lab, capsys):
    def exported(model):
        capsys.readouterr()
        folder = export_model(model, "onnx", lab.root / "package", workspace=lab.root).folder
        gate = json.loads((folder / "manifest.json").read_text())["gate"]
        assert (folder / "FAILED_GATE.txt").exists() == (gate in ("failed", "forced"))
        return gate, capsys.readouterr().err

    gate, said = exported("models:/soc-narx@champion")
    assert gate == "passed" and "gate" not in said.replace(str(lab.root), "")
    gate, said = exported(lab.root / "exports/narx")
    assert gate == "unjudged" and "not exported as a registered version" in said

    lab.train(1.1).register()
    gate, said = exported("models:/soc-narx/2")
    assert gate == "unjudged" and "warning: The promotion gate has not judged this version" in said

    verdict = promote("narx", workspace=lab.root)
    gate, said = exported("models:/soc-narx@challenger")
    assert (
        gate == "failed" and f"warning: This version FAILED the promotion gate. It {verdict.summary}" in said
    )
    assert "socml promote soc-narx --version 2 --dry-run" in said

    promote("narx", force=True, reason="needed on the bench", workspace=lab.root)
    gate, said = exported("models:/soc-narx@champion")
    assert gate == "forced" and "FAILED the promotion gate, and was promoted by force" in said
    assert exported("models:/soc-narx/1")[0] == "passed"
