"""Text in legacy code pages is right, or the user is told."""

import pytest

import flexarray as fa
from flexarray.cli.toml import read_toml

ROWS = "\n2024-01-01T00:00Z,1\n2024-01-01T01:00Z,2"


@pytest.mark.parametrize(
    "title", ["Größe Süd", "Étude à 5 €/m³ – « été »", "Año 2024, 80 °C", "Ærø", "Hyvää päivää"]
)
def test_a_western_study_file_is_read(tmp_path, title):
    (tmp_path / "a.toml").write_bytes(f'title = "{title}"'.encode("cp1252"))
    assert read_toml(tmp_path / "a.toml") == {"title": title}


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        ("Завод", "cp1251"),
        ("Цех 2", "koi8-r"),
        ("Plant in ЕС", "cp1251"),  # noqa: RUF001
        ("化工厂", "gbk"),
        ("厂", "gbk"),
        ("工場の表", "shift_jis"),
        ("化工廠", "big5"),
        ("공장", "euc-kr"),
        ("Płock", "cp1250"),
        ("Größe", "cp850"),
    ],
)
def test_any_other_code_page_is_refused(tmp_path, title, encoding):
    (tmp_path / "a.toml").write_bytes(f'# A plant\ntitle = "{title}"'.encode(encoding))
    with pytest.raises(fa.InputError, match=r"line 2.*Save it as UTF-8"):
        read_toml(tmp_path / "a.toml")


def test_a_comment_may_be_in_any_code_page(tmp_path):
    (tmp_path / "a.toml").write_bytes("# Завод\npower = 1".encode("cp1251"))
    assert read_toml(tmp_path / "a.toml") == {"power": 1}


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "a.toml").write_bytes('title = "Größe Süd '.encode() + 'é"'.encode("cp1252"))
    assert read_toml(tmp_path / "a.toml") == {"title": "Größe Süd é"}


def test_a_guessed_code_page_of_a_table_is_named(tmp_path):
    (tmp_path / "a.csv").write_bytes(f"time,电价{ROWS}".encode("gbk"))
    with pytest.warns(fa.FlexarrayWarning, match="encoding="):
        fa.read(tmp_path / "a.csv")
    assert list(fa.read(tmp_path / "a.csv", encoding="gbk")) == ["电价"]
