"""Fuzzes one target in this process, which libFuzzer ends. Arguments: the target, its folder, libFuzzer's flags."""

import sys
from pathlib import Path
from random import Random

import atheris

from fuzz.support.targets import Target

GUIDED_BY = ["pairwarden", "pairwarden_signing", "tomllib", "tomlkit"]


def main(name: str, folder: Path, flags: list[str]) -> None:
    with atheris.instrument_imports(include=GUIDED_BY):
        target = Target.load(name)

    def mutate(data: bytes, max_size: int, seed: int) -> bytes:
        chance = Random(seed)
        return target.mutate(data, chance)[:max_size] if chance.random() < 0.6 else atheris.Mutate(data, max_size)

    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    flags = [*flags, f"-max_len={target.max_bytes}", f"-artifact_prefix={folder}/", str(corpus)]
    atheris.Setup([name, *flags], target.check, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), sys.argv[3:])
