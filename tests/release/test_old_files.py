"""Files that a release wrote, or accepted, give today's code every value that they gave it."""

import csv
import json
import subprocess
import tomllib
from pathlib import Path

import pytest

from tests.release.comparing import assert_none, broken, shape
from tests.release.probes import reading
from tests.release.releases import RELEASES, TODAY

SAMPLES = Path(__file__).with_name("samples")


def samples(release, kind):
    """Those in the release's own folder, if it has one, and in the folders of earlier releases."""
    names = [commit[:7] for commit in RELEASES]
    folders = names[: names.index(release.name) + 1]
    return [file for name in folders for file in sorted((SAMPLES / name).glob(f"*.{kind}.toml"))]


def opened_alike(release, probe, *arguments):
    old = release.ask(probe, *arguments)
    assert old
    assert_none(broken(old, TODAY.ask(probe, *arguments)))
    return old


def found_at(value, steps):
    """The keys of the tables at a dotted place, or the texts there. `*` stands for any key."""
    if isinstance(value, list):
        return {key for item in value for key in found_at(item, steps)}
    if not isinstance(value, dict):
        return set() if steps else {value}
    if not steps:
        return {key.replace("-", "_") for key in value}
    return found_at([inner for key, inner in value.items() if steps[0] in ("*", key)], steps[1:])


def test_the_samples_use_every_key_of_the_release(release):
    for kind, tables in release.ask(reading.keys_of_files).items():
        files = [tomllib.loads(file.read_text()) for file in samples(release, kind)]
        for place, keys in tables.items():
            unused = set(keys) - found_at(files, place.split(".") if place else [])
            assert not unused, f"no {kind} in {SAMPLES / release.name} has {unused} at `{place}`"


def test_config_files(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    release.manetd("keygen", "mesh.key")
    Path("login").write_text("node:correct:horse\n")
    subprocess.run(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker "
        "-keyout key.pem -out certificate.pem "
        "&& cat certificate.pem key.pem > certificate-and-key.pem",
        shell=True, check=True, capture_output=True,
    )  # fmt: skip
    files = samples(release, "config")
    for encoding in ("utf-16", "utf-8-sig"):  # As editors on Windows save it.
        files.append(tmp_path / f"{encoding}.toml")
        files[-1].write_text(files[0].read_text(), encoding, newline="\r\n")
    first = opened_alike(release, reading.open_configs, files)[str(files[0])]
    assert first["settings"] | {"scheme": None} == first["config"]["protocol"] | {"scheme": None}
    assert first["keys"] and first["trusted"]
    assert "The config is valid" in TODAY.manetd("check", "--config", files[0])


def test_key_files(release, tmp_path):
    file = tmp_path / "mesh.key"
    release.manetd("keygen", file)
    TODAY.manetd("keygen", "--add", file)
    keys = opened_alike(release, reading.open_keys, file)
    assert len(keys) == 2 and keys == file.read_text().splitlines()[-2:]


@pytest.mark.parametrize("upgrade", [True, False], ids=["upgrade", "downgrade"])
def test_state_files(release, tmp_path, upgrade):
    writer, reader = (release, TODAY) if upgrade else (TODAY, release)
    sequences = {"10.0.0.1": 0, "10.0.0.2": 70_000, "192.168.77.254": 2**32 - 1}
    writer.ask(reading.save_state, tmp_path, sequences)
    assert reader.ask(reading.open_state, tmp_path, list(sequences)) == sequences


def test_scenario_files(release):
    shipped = sorted((release.root / "manetd/lab/scenarios").glob("*.toml"))
    assert shipped
    opened_alike(release, reading.open_scenarios, [*samples(release, "scenario"), *shipped])


def test_experiment_files(release):
    shipped = sorted((release.root / "manetd/lab/experiments").glob("*.toml"))
    assert shipped
    opened_alike(release, reading.open_experiments, [*samples(release, "experiment"), *shipped])
    opened_alike(release, reading.list_jobs, samples(release, "experiment"))


def test_a_sweep_carries_on_in_the_releases_results_folder(release, tmp_path):
    """Its runs are made again, since figures from different code never mix. None is erased."""

    def sweep(version):
        experiment = samples(release, "experiment")[0]
        version.manetd("lab", "sweep", experiment, "--seeds=1", "--jobs=1", "--out", tmp_path)
        tables = {file.name: file.read_text().splitlines() for file in tmp_path.glob("*.csv")}
        return {
            "journal": (tmp_path / "journal.jsonl").read_text(),
            "results": shape(json.loads((tmp_path / "results.json").read_text())),
            "columns": {(name, key) for name in tables for key in next(csv.reader(tables[name]))},
        }

    old, new = sweep(release), sweep(TODAY)
    assert old["journal"] and new["journal"].startswith(old["journal"])
    assert old["columns"]
    assert_none(old["columns"] - new["columns"])
    assert_none(old["results"] - new["results"])


def test_pickled_results(release, tmp_path):
    release.ask(reading.save_pickle, tmp_path / "run.pickle")
    opened_alike(release, reading.open_pickle, tmp_path / "run.pickle")


def test_captures_in_decode_and_in_scapy(release, tmp_path):
    capture = tmp_path / "air.pcap"
    kinds = release.ask(reading.save_capture, capture)
    old, new = (
        list(map(json.loads, version.manetd("decode", "--json", capture).splitlines()))
        for version in (release, TODAY)
    )
    assert [message["kind"] for message in old] == kinds and "splice" in kinds
    assert_none(broken(old, new))
    layers = opened_alike(release, reading.open_capture, capture)
    assert {"Splice", "Request", "Reply"} <= {message["layer"] for message in layers["read"]}
