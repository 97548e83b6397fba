"""The gallery's scripts, run as they stand. Their records are simulated, so the truth is known."""

import runpy
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesrain as br

GALLERY = Path(__file__).parents[2] / "docs" / "gallery"


@pytest.fixture
def run(tmp_path, monkeypatch, few_replicates):
    def run_script(name):
        monkeypatch.chdir(tmp_path)
        # Short chains earn cautions from PyMC and ArviZ.
        with warnings.catch_warnings(action="ignore"):
            names = runpy.run_path(str(GALLERY / f"{name}.py"), run_name="__main__")
        plt.close("all")
        drawn = {path.name for path in tmp_path.glob("*.png")}
        assert drawn and drawn <= {path.name for path in (GALLERY.parent / "images").iterdir()}
        return names

    return run_script


def test_the_arviz_workflow_finds_a_sound_fit(run):
    pit = run("arviz_workflow")["pit"]
    assert 0.82 < ((pit > 0.05) & (pit < 0.95)).mean() < 0.98


def test_the_extension_narrows_the_radius(run):
    alone, both = (
        fit.group("posterior")["cell_radius"] for fit in run("extension")["fits"].values()
    )
    assert both.std() < min(0.12, alone.std())


def test_a_part_of_the_users_own_is_recovered_and_saved(run):
    names = run("own_part")
    gain = np.log(names["fit"].group("posterior")["gain"])
    assert abs(gain.mean() - np.log(1.8)) < 3.5 * gain.std() < 0.6
    assert names["simulated"].equals(names["fit"].simulate(1000, seed=2))
    bare = br.load("upslope.nc")
    br.write_report(bare, "report.html")
    assert "strengthening per 10 km" in Path("report.html").read_text("utf-8")
    with pytest.raises(br.InputError, match="with_parts"):
        bare.simulate(1)


def test_two_networks_of_one_climate_share_a_whole_fit(run, monkeypatch):
    monkeypatch.setattr("sys.argv", ["two_networks.py"])
    names = run("two_networks")
    effects, fit = names["effects"], names["fit"]
    assert (abs(effects["median"]) < effects["high"] - effects["low"]).all()
    fit.save("both.nc")
    again = br.load("both.nc")
    assert again.idata.identical(fit.idata)
    assert again.group("log_likelihood").sizes["storm"] == len(again.per_storm()) > 70
    assert {"duration[dense]", "duration[sparse]"} <= set(again.check().index)
    assert [own.sizes["gauge"] for own in again.simulate(3).values()] == [30, 10]
    again.networks["sparse"].save("one.nc")
    assert br.load("one.nc").simulate(3).equals(fit.networks["sparse"].simulate(3))


def test_a_mixture_of_the_users_own_opens_with_no_code(run):
    fit, again = run("own_mixture")["fit"], br.load("mixture.nc")
    medians = again.summary()["median"]
    assert medians["cell_radius[large]"] > 1.5 * medians["cell_radius[small]"]
    assert again.simulate(20, seed=1).equals(fit.simulate(20, seed=1))
    br.write_report(again, "report.html")
    assert "Each storm is small or large" in Path("report.html").read_text("utf-8")
