"""The dashboard, as the JSON that W&B's library makes of it."""

import json

from support import own_problem, sweep


def test_without_a_store_it_has_the_papers_figures(command, server):
    blocks = json.loads(command("dashboard", "me/demo", "--dry-run")[1])["spec"]["blocks"]
    assert not server.calls
    grids = [block["metadata"] for block in blocks if block["type"] == "panel-grid"]
    panels = [panel for grid in grids for panel in grid["panelBankSectionConfig"]["panels"]]
    assert len(grids) == 7
    assert all(grid["runSets"][0]["grouping"][0]["name"] == "group" for grid in grids)
    assert sum("columns" in panel["config"] for panel in panels) == 4
    assert all(panel["config"]["yLogScale"] for panel in panels if "metrics" in panel["config"])

    assert server.url in command("dashboard", "me/demo")[1]
    assert len(json.loads(server.views[0]["spec"])["blocks"]) == len(blocks)


def test_each_problem_of_a_store_gets_a_section(command, server, store, tmp_path, capsys):
    body = """
        def metrics(self, x, y):
            return {"signed": -(x * x).sum()}
        """
    folder = own_problem(tmp_path / "mine", body)
    name = 'problem.name="it\'s == mine and (more)"'
    sweep(store, "problem=own", name, "optimizer.tau1=0.001,0.1", config_dir=folder)
    sweep(store, "problem=sine", "steps=5")
    capsys.readouterr()
    blocks = json.loads(command("dashboard", "me/demo", "--store", store, "--dry-run")[1])
    own, sine = (b["metadata"] for b in blocks["spec"]["blocks"] if b["type"] == "panel-grid")
    assert json.dumps(["it's == mine and (more)"]) in json.dumps(own["runSets"][0]["filters"])
    assert "superseded" in json.dumps(sine["runSets"][0]["filters"])
    *lines, grid = (panel["config"] for panel in own["panelBankSectionConfig"]["panels"])
    scales = {line["metrics"][0]: line["yLogScale"] for line in lines}
    assert scales == {"grad_x_norm": True, "grad_y_norm": True, "signed": False}
    assert "tau1" in grid["columns"][1]["accessor"]
