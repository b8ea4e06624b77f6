"""Every `--help`: whole sentences in the field's terms, nothing cut off, and examples that work."""

import re
import shlex
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from manetd.cli import main
from manetd.cli.check import given
from manetd.cli.scenario_overrides import load_with_values
from manetd.daemon.config.config_file import load_config
from manetd.lab.sweep.experiment_file import load_experiment

PRIVATE_WORDS = r"(?i)(?<!-)\b(cells?|seal(s|ed)?|search(es)?|fence|disguise|chores|the air)\b"


def tree(command=main, words=("manetd",)):
    yield " ".join(words), command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from tree(command.get_command(context, name), (*words, name))


COMMANDS = dict(tree())
every_command = pytest.mark.parametrize("name", COMMANDS)


def page(name, width=80):
    arguments = [*name.split()[1:], "--help"]
    result = CliRunner().invoke(main, arguments, prog_name="manetd", terminal_width=width)
    assert result.exit_code == 0, result.output
    return result.output


def is_in_sentences(text):
    """As far as a program can tell: each has a capital, three words or more and a full stop."""
    text = " ".join(re.sub(r"\[default: [^]]+\]$", "", text).split())
    return all(re.fullmatch(r"[A-Z]\S*( \S+){2,}(?<!\.)\.", s) for s in re.split(r"(?<=\.) ", text))


def parse(line):
    """The context of the command that a line would run. Raises if click would refuse it."""
    program, *words = shlex.split(line)
    command, context = main, click.Context(main, info_name=program)
    while isinstance(command, click.Group):
        name, command, words = command.resolve_command(context, words)
        parent, context = context, click.Context(command, context, name)
    return command.make_context(name, words, parent)


def test_the_walk_reaches_the_subcommands():
    assert {"manetd", "manetd run", "manetd lab", "manetd lab bench"} <= COMMANDS.keys()


@every_command
def test_the_command_and_each_option_are_explained_in_sentences(name):
    command = COMMANDS[name]
    options = [each for each in command.params if isinstance(each, click.Option)]
    for subject in (command, *options):
        assert is_in_sentences(subject.help or ""), (subject.name, subject.help)
        assert not re.search(PRIVATE_WORDS, subject.help), (subject.name, subject.help)
    for argument in set(command.params) - set(options):
        assert re.search(r"\w+", argument.human_readable_name)[0] in command.help


@pytest.mark.parametrize("width", [50, 80])
@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "manetd"])
def test_the_list_of_commands_has_the_whole_summary(name, width):
    group, _, word = name.rpartition(" ")
    summary = page(name, 1000).split("\n\n")[1]
    listed = page(group, width).split("Commands:")[1]
    assert "".join(f"{word}{summary}".split()) in "".join(listed.split())
    assert is_in_sentences(summary) and "..." not in listed


@every_command
def test_there_are_examples_and_the_real_command_line_takes_them(name):
    examples = re.split(r"\nExamples?:\n", page(name))[1].splitlines()
    assert examples
    for example in examples:
        context = parse(example)
        flags = context.params
        assert f"{context.command_path} ".startswith(f"{name} ") or "neighbours" in example
        if "scenario" in flags:
            load_with_values(flags["scenario"], flags["values"])
        elif "experiment" in flags:
            load_experiment(flags["experiment"])
        elif "interface" in flags:
            load_config(None, given({k: v for k, v in flags.items() if k != "as_json"}))


def test_neighbours_is_neighbors_and_is_listed_once():
    assert parse("manetd neighbours --json").command is COMMANDS["manetd neighbors"]
    assert "manetd neighbours" not in COMMANDS


@pytest.mark.parametrize("word", ["status", "routes", "neighbours", "events"])
def test_a_query_loads_no_other_command(word):
    script = "import sys; from manetd.cli import main; main(standalone_mode=False); "
    command = [sys.executable, "-c", script + "print(*sys.modules)", word, "--help"]
    loaded = set(subprocess.check_output(command, text=True).splitlines()[-1].split())
    assert "manetd.cli.daemon_query" in loaded
    assert not loaded & {"asyncio", "pyroute2", "scapy", "manetd.lab", "manetd.cli.run"}
