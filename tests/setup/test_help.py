"""`--help` of every command, as an 80-column terminal shows it."""

import sys

import pytest
import typer

from pairwarden.cli.app import COMMANDS, build_app, main


def commands(command, *words):
    yield words, command
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, *words, name)


@pytest.fixture
def help_of(monkeypatch, capsys):
    def run(*words):
        monkeypatch.setenv("COLUMNS", "80")
        monkeypatch.setattr(sys, "argv", ["pairwarden", *words, "--help"])
        with pytest.raises(SystemExit) as ended:
            main()
        assert ended.value.code == 0
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_is_shown_whole_and_explained(help_of, name):
    for words, command in commands(typer.main.get_command(build_app(name)).commands[name], name):
        shown = help_of(*words)
        assert command.help and "<bool>" not in shown and "<str>" not in shown and "…" not in shown, words
        assert "[[" not in shown, words
        assert max(map(len, shown.splitlines()[1:])) <= 80, words
        for option in command.params:
            if option.opts[0].startswith("-") and not option.hidden:
                assert option.help, (words, option.opts)
                assert {*option.opts, *option.secondary_opts} <= set(shown.replace(",", " ").split()), words


def test_a_group_shows_the_options_of_its_listing(help_of):
    assert "--unfinished" in help_of("orders")


def test_choices_and_defaults_are_spelt_out(help_of):
    assert "One of: debug, info, warning, error. Default: info." in " ".join(help_of("serve").split())
