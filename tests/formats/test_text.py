"""Bytes become text whichever way they were saved, however short they are."""

import codecs

import pytest

import jaxrel as rel
from jaxrel.formats.files import as_text

SAVED = {
    "utf-8": b"",
    "utf-8-sig": b"",
    "utf-16": b"",
    "utf-16-le": b"",
    "utf-16-be": codecs.BOM_UTF16_BE,
    "cp1252": b"",
}
HEADINGS = [
    "t,a (\xb5g)",
    "N/mm\xb2",
    "Geh\xe4use",
    "MZ,20 \xb0C",
    "Fu\xdf \u2013 \xd6se",
    "\x1b[1mt,a",
]


@pytest.mark.parametrize("encoding", SAVED)
@pytest.mark.parametrize("rows", [1, 2, 300])
def test_a_heading_survives(encoding, rows):
    for heading in HEADINGS:
        text = heading + "\r\n0.25,1" * rows
        assert as_text(SAVED[encoding] + text.encode(encoding)) == text.replace("\r", "")


@pytest.mark.parametrize("encoding", SAVED)
def test_a_short_record_keeps_its_units(tmp_path, encoding):
    text = "t (\xb5s);a (m/s\xb2)\r\n0;1\r\n10;2\r\n"
    (tmp_path / "a.csv").write_bytes(SAVED[encoding] + text.encode(encoding) + b"\x1a")
    record = rel.read_record(tmp_path / "a.csv")
    assert (record.unit, float(record.dt)) == ("m/s^2", pytest.approx(1e-5))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_may_come_last(encoding):
    assert as_text(b"1, 0.5\n" * 100_000 + "Tr\xe4ger".encode(encoding)).endswith("Tr\xe4ger")


@pytest.mark.parametrize("data", [b"t,a\n0,1\n" + bytes(500), bytes(range(256))])
def test_what_is_no_text_is_refused(data):
    with pytest.raises(rel.InputError, match="not a text file"):
        as_text(data)
