"""What ``--help`` shows."""

import re

import pytest
import typer
from typer.testing import CliRunner

from afplatform.cli import app
from tests.examples import command

ROOT = typer.main.get_command(app)


def shown(*arguments):
    result = CliRunner().invoke(app, [*arguments, "--help"], prog_name="afplatform", terminal_width=80)
    assert result.exit_code == 0
    return result.output


def test_each_command_stands_once_under_a_heading_with_its_whole_summary():
    text = shown()
    assert sorted(re.findall(r"(?m)^  ([a-z-]+)  ", text.partition("Try it out:")[2])) == sorted(
        ROOT.commands
    )
    assert re.search(r"\nRead ECGs:\n(  .*\n)*  predict ", text)
    for own in ROOT.commands.values():
        assert " ".join(own.help.partition("\n\n")[0].split()) in text


@pytest.mark.parametrize("name", ROOT.commands)
def test_each_command_shows_an_example_that_parses(name):
    examples = shown(name).partition("Example")[2].partition("\n\n")[0].splitlines()[1:]
    assert examples
    for line in examples:
        called, *arguments = command(line.strip())[0]
        assert called == name
        given = ROOT.commands[name].make_context(name, arguments).params
        if name == "submit":
            inner, *rest = given["arguments"]
            assert ROOT.commands[inner].make_context(inner, rest)


def test_each_argument_and_option_is_explained():
    assert [(name, p.name) for name, own in ROOT.commands.items() for p in own.params if not p.help] == []


@pytest.mark.parametrize("name", ROOT.commands)
def test_usage_has_brackets_only_around_what_is_optional_and_no_python_types(name):
    text = shown(name)
    arguments = [p for p in ROOT.commands[name].params if p.param_type_name == "argument"]
    written = text.partition("\n")[0].partition("[OPTIONS]")[2].split()
    assert [word.startswith("[") for word in written] == [not p.required for p in arguments]
    assert not re.search(r"[{}]|\[\[|<(str|int|float|list)", text)
