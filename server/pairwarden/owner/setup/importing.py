"""Takes over what the owner already has in a peaq .env file or in the shell."""

from pathlib import Path

from pairwarden.errors import PairwardenError
from pairwarden.files import expand_user
from pairwarden.owner.setup.answers import Answers
from pairwarden.owner.setup.draft import Draft
from pairwarden.settings.environment import blank_variables, read_env_file, set_variables


def import_values(draft: Draft, answers: Answers) -> None:
    """The shell goes last, since it will go on overriding config.toml in this terminal."""
    nearby, agrees = Path(".env").absolute(), draft.owner.agrees
    if answers.env_file is not None:
        _import_file(draft, expand_user(answers.env_file).absolute())
    elif (
        draft.ask and _looks_like_peaq(draft, nearby) and agrees(f"Import peaq's settings from {nearby}?", default=True)
    ):
        _import_file(draft, nearby)
    if answers.ignore_shell or not (in_shell := set_variables(draft.terminal.environ)):
        return
    _list(draft, "This shell has settings that a desktop host will not inherit:", in_shell)
    if not draft.ask or agrees("Save them, so that the host sees the same?", default=True):
        draft.take(in_shell, "The environment variable")
        if "PEAQOS_PRIVATE_KEY" in in_shell and "PEAQOS_OWS_WALLET" not in in_shell:
            draft.values.pop("PEAQOS_OWS_WALLET", None)


def _looks_like_peaq(draft: Draft, path: Path) -> bool:
    try:
        return path.is_file() and bool(set_variables(read_env_file(path)))
    except PairwardenError as error:
        draft.owner.warn(f"Not imported: {error.message}")
        return False


def _import_file(draft: Draft, path: Path) -> None:
    values = read_env_file(path)
    if not (found := set_variables(values)):
        problem = f"{path} sets none of the variables that Pairwarden reads, such as PEAQOS_ORCHESTRATION_URL."
        raise PairwardenError("INVALID_ARGUMENTS", problem, next_step="Check the file, or leave out --env-file.")
    draft.take(found, f"{path},")
    _list(draft, f"Importing from {path}:", found)
    for name in blank_variables(values):
        draft.owner.say(f"  {name} is blank, and left out")


def _list(draft: Draft, heading: str, variables: dict[str, str]) -> None:
    draft.owner.say(heading)
    for name in variables:
        draft.owner.say(f"  {name}")
