"""`Result.save` and `Result.load`."""

import dataclasses
import json

import numpy as np
import pytest
from format_fixtures import DATA, full_result, named_result, several_results
from long_run_tools import RUNS, decay, decay_problem, run, two_outputs

import umimc
from umimc.results.result import ModelUse

FIXTURE = DATA / "result-1.json"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.json"


def comes_back(result, path):
    result.save(path)
    loaded = umimc.Result.load(path)
    return loaded == result and str(loaded) == str(result)


@pytest.mark.parametrize("name", RUNS)
def test_every_bit_comes_back(name, path):
    assert comes_back(run(name), path)


@pytest.mark.parametrize("statistic", [umimc.Covariance(), umimc.Ratio()], ids=repr)
def test_other_shapes_come_back(statistic, path):
    result = umimc.estimate(decay_problem(two_outputs), statistic, budget=3000, rng=1)
    assert comes_back(result, str(path))


@pytest.mark.filterwarnings("ignore::umimc.RateWarning")
def test_a_tail_over_two_directions_comes_back(path):
    problem = decay_problem(lambda index, x: decay(index, x) * decay(index[1:], x), ndim=2)
    result = umimc.estimate(problem, method=umimc.CoupledSum(diagonal=False), budget=2e4, rng=1)
    assert isinstance(result.tail, umimc.ProductTail)
    assert comes_back(result, path)


def test_the_file_is_strict_json_even_with_nan(path):
    assert comes_back(full_result(), path)
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["version"] == 2


def test_a_result_of_format_1_opens():
    loaded = umimc.Result.load(FIXTURE)
    assert loaded == full_result()
    assert not loaded.value.flags.writeable
    assert (loaded.warnings, loaded.notes) == ((), ())
    assert (loaded.models, loaded.saving, loaded._seed) == ({}, None, "")


def test_a_result_of_format_2_opens():
    loaded = umimc.Result.load(DATA / "result-2.json")
    assert loaded == named_result()
    assert loaded.warnings == ("Δ grows.",)
    assert loaded.outputs["drag"].value.shape == (3, 1)


def ensemble_result():
    models = {"coarse": ModelUse(np.array([-0.5, np.nan]), 400, 40.0)}
    models["fine"] = ModelUse(np.array([1.0, np.nan]), 32, 32.0)
    return dataclasses.replace(full_result(), terms={}, models=models, saving=2.5, _seed="0a1b")


def test_an_ensemble_s_models_and_the_seed_come_back(path):
    assert comes_back(ensemble_result(), path)
    assert umimc.Result.load(path)._seed == "0a1b"


def test_a_result_of_format_2_with_models_opens():
    loaded = umimc.Result.load(DATA / "result-2-models.json")
    assert (loaded, loaded._seed) == (ensemble_result(), "0a1b")


def test_several_results_of_format_2_open():
    loaded = umimc.Results.load(DATA / "results-2.json")
    assert loaded == several_results()
    assert (list(loaded), loaded.warnings) == (["quantiles", "law", "mean"], ("Δ grows.",))


def test_a_run_for_several_statistics_comes_back(path):
    wanted = {"law": umimc.CDF(), "q": umimc.Quantile([0.1, 0.9]), "mean": umimc.Mean()}
    results = umimc.estimate(decay_problem(two_outputs, finest=2), wanted, budget=3000, rng=1)
    results.save(path)
    loaded = umimc.Results.load(path)
    assert (loaded, str(loaded)) == (results, str(results))


def test_a_file_of_the_other_kind_names_its_reader():
    with pytest.raises(ValueError, match=r"umimc\.Results\.load"):
        umimc.Result.load(DATA / "results-2.json")
    with pytest.raises(ValueError, match=r"umimc\.Result\.load"):
        umimc.Results.load(DATA / "result-2.json")


@pytest.mark.parametrize("status", ["missed"])
def test_warnings_and_notes_are_printed_and_come_back(status, path):
    texts = {"warnings": ("It is slow.", "Δ grows."), "notes": ("It started at index (2,).",)}
    result = dataclasses.replace(full_result(), status=status, **texts)
    assert comes_back(result, path)
    assert umimc.Result.load(path).warnings == texts["warnings"]
    assert all(text in str(result) for text in (status, *result.warnings, *result.notes))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_opens(encoding, path):
    path.write_text(FIXTURE.read_text(), encoding=encoding, newline="\r\n")
    assert umimc.Result.load(path) == full_result()


def test_whole_numbers_may_have_a_point(path):
    path.write_text(json.dumps(json.loads(FIXTURE.read_text(), parse_int=float)))
    assert umimc.Result.load(path) == full_result()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"version": 3}, "newer format 3.*Upgrade"),
        ({"version": 2}, "damaged.*lacks the field 'warnings'"),
        ({"version": 2, "warnings": "slow", "notes": []}, "damaged.*warnings"),
        ({"version": 2, "warnings": [], "notes": [1]}, "damaged.*notes"),
        ({"version": "1"}, "damaged.*version"),
        ({"format": "other"}, "not a saved umimc result"),
        ({"value": [1.0]}, "damaged.*shape"),
        ({"value": ["1,5", 2]}, "damaged.*not a number"),
        ({"unbiased": "false"}, "damaged.*unbiased"),
        ({"cost": "nan"}, "damaged.*cost is nan"),
        ({"failures": 2.5}, "damaged.*failures"),
        ({"status": "done"}, "damaged.*status"),
        ({"terms": [{}]}, "damaged.*lacks the field 'index'"),
        ({"terms": [3]}, "damaged"),
        ({"models": [{"name": "a", "correlation": 1}]}, "damaged.*correlation"),
        ({"saving": "high"}, "damaged.*not a number"),
        ({"seed": 1}, "damaged.*seed"),
        ({"tail": {"rate": -1}}, "damaged"),
        ({"tail": "geometric"}, "damaged"),
    ],
)
def test_a_changed_file_is_refused_with_the_reason(change, reason, path):
    path.write_text(json.dumps(json.loads(FIXTURE.read_text()) | change))
    with pytest.raises(ValueError, match=rf"result\.json.*{reason}"):
        umimc.Result.load(path)


@pytest.mark.parametrize(
    "content", [b"", b"[]", b'{"format": "umi', b"\xff\x00\x80", b"[" * 10**5], ids=len
)
def test_a_file_that_is_no_result_is_refused(content, path):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="not a saved umimc result"):
        umimc.Result.load(path)


def test_a_failed_save_keeps_the_old_file(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*result\.json"):
        full_result().save(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_a_missing_folder_or_file_is_named(tmp_path):
    for action in (full_result().save, umimc.Result.load):
        with pytest.raises(FileNotFoundError, match=r"result\.json"):
            action(tmp_path / "missing" / "result.json")
