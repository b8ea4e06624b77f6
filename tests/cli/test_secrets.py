"""Key files and the broker's credentials: how they are made and read, and never shown."""

import errno
import os
from unittest.mock import Mock

import pytest
from click.testing import CliRunner

from manetd.cli import main
from manetd.daemon.config.key_file import read_keys

KEY = "00112233445566778899aabbccddeeff" * 2


def manetd(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_keygen_makes_a_private_file_adds_to_it_and_overwrites_nothing(tmp_path):
    file = tmp_path / "key"
    assert manetd("keygen", file).output == "" and file.stat().st_mode & 0o777 == 0o600
    [first] = read_keys(file)
    assert manetd("keygen", file).exit_code == 2
    assert [manetd("keygen", "--add", file).exit_code for _ in range(4)] == [0, 0, 0, 2]
    assert read_keys(file)[0] == first and len(set(read_keys(file))) == 4


def test_adding_a_key_keeps_the_mode_and_on_a_full_disk_the_old_file(tmp_path, monkeypatch):
    file = tmp_path / "key"
    file.write_text(KEY)
    file.chmod(0o640)
    with monkeypatch.context() as full:
        full.setattr(os, "fsync", Mock(side_effect=OSError(errno.ENOSPC, "No space")))
        assert "No space" in manetd("keygen", "--add", file).output
    assert (file.read_text(), os.listdir(tmp_path)) == (KEY, ["key"])
    assert manetd("keygen", "--add", file).exit_code == 0
    assert (len(read_keys(file)), file.stat().st_mode & 0o777) == (2, 0o640)


@pytest.mark.parametrize(
    "data",
    [KEY.encode(), f"\ufeff# ours\r\n\r\n  {KEY.upper()} # new\r\n".encode(), KEY.encode("utf-16")],
)
def test_a_key_file_reads_as_the_clean_one_does(tmp_path, data):
    (tmp_path / "key").write_bytes(data)
    assert read_keys(tmp_path / "key") == (bytes.fromhex(KEY),)


@pytest.mark.parametrize(
    ("keys", "secret", "complaint"),
    [
        ('key_file = "FILE"', KEY[:-1], "line 1: is not 64 hexadecimal digits"),
        ('key_file = "FILE"', "# none", "must hold 1 to 4 keys, not 0"),
        ('mqtt = "mqtt://h"\nmqtt_credentials = "FILE"', KEY, "must hold one line, USER:PASSWORD"),
        ('mqtt = "mqtts://h"\nmqtt_ca = "FILE"', KEY, "gives no PEM certificate"),
        ('mqtt = "mqtts://h"\nmqtt_certificate = "FILE"', KEY, "with its unencrypted key"),
        ('mqtt = "mqtt://h"\nmqtt_ca = "FILE"', KEY, "must begin mqtts://"),
        (f'mqtt = "mqtt://me:{KEY}@h"', "", "must not hold a user or a password"),
        (f'key_file = "{KEY}"', "", "must be the path of a file, not the key itself"),
    ],
)
def test_a_complaint_names_the_cause_and_not_the_secret(tmp_path, keys, secret, complaint):
    (tmp_path / "secret").write_text(secret)
    (tmp_path / "config").write_text(keys.replace("FILE", str(tmp_path / "secret")))
    result = manetd("check", "--config", tmp_path / "config")
    assert result.exit_code == 2 and complaint in result.output and KEY[:8] not in result.output
