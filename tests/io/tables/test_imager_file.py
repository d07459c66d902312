from dataclasses import fields
from pathlib import Path

import pytest

from rtk_dynamic import Imager, InputError, read_imager, write_imager
from rtk_dynamic.io.tables.imager_file import MEANINGS

SAMPLE = Path(__file__).parents[2] / "samples" / "imager-v1.toml"
IMAGER = Imager(
    kv=120,
    filtration_mm=7.5,
    bow_tie_mm=(3, 3.5, 5, 8, 12.5),
    scatter=0.92,
    hardening=1.05,
    glare=(0.04, 0.025, 0.01),
    lag=(0.012, 0.006, 0.00005),
    warming=-0.01,
)


def test_version_1_opens():
    assert read_imager(SAMPLE) == IMAGER


@pytest.mark.parametrize("imager", [IMAGER, Imager(), Imager(scatter=0, bow_tie_mm=[1 / 3])])
def test_what_is_written_comes_back_and_is_not_overwritten(tmp_path, imager):
    assert list(MEANINGS) == [field.name for field in fields(Imager)]
    write_imager(tmp_path / "i.toml", imager)
    with pytest.raises(InputError, match="exists already"):
        write_imager(tmp_path / "i.toml", Imager(kv=80))
    assert read_imager(tmp_path / "i.toml") == imager


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_that_was_saved_again(tmp_path, encoding, line_end):
    text = "# Gerät 2\n" + SAMPLE.read_text().replace("version = 1", "").replace("kv = ", "kv\u00a0= ")
    (tmp_path / "i.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_imager(tmp_path / "i.toml") == IMAGER


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2\nnovelty = 1", "version 2 is unknown.*update"),
        ("version = true", "version must be a whole number"),
        ("Scater = 1", "unknown key 'Scater'; did you mean scatter"),
        ("[imager]\nscatter = 1", "stand at the top"),
        ("scatter = 'Doe'", "scatter must be given in finite numbers"),
        ("scatter = nan", "scatter must be given in finite numbers"),
        (f"kv = {10**400}", "kv must be given in finite numbers"),
        ("scatter = [1]", "scatter must be from 0 to 3"),
        ("glare = 0.07", "glare must be a list of 3 numbers"),
        ("lag = [1, 2, 3]", "lag must be from 0 to 0.15"),
        ("kv = 120\nscatter = 0,9\n", "not valid TOML at line 2.*decimal points"),
        ("kv = 120\nkv = 100\n", "at line 2; write each name once"),
        ("lag = [0.01, 0.0", "not valid TOML at its end"),
        ("", "is empty"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_named(tmp_path, text, cause):
    (tmp_path / "i.toml").write_text(text)
    with pytest.raises(InputError, match=f"i.toml: .*{cause}") as caught:
        read_imager(tmp_path / "i.toml")
    assert "Doe" not in str(caught.value)
