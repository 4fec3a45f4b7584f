"""What is kept from a client that is not the owner's host: the server's paths and its database's address."""

from typing import Any

from pairwarden.errors import OWN_CODES
from pairwarden.settings.installation import Installation

FILES_PATH = "/results"


class RemoteView(Installation):
    def spell(self, text: str) -> str:
        """The operator knows where the program and its home folder are."""
        return text

    def conceal(self, problem: dict[str, Any]) -> dict[str, Any]:
        """An error, with the details of a fault on the server left to the server's log."""
        code = problem["code"]
        if code in ("STORE_UNAVAILABLE", "KEYS_LOCKED") or str(self.home) in problem["message"]:
            meaning = OWN_CODES[code].meaning if code in OWN_CODES else "The server has a fault."
            return problem | {"message": f"{meaning} The server's log has the cause."}
        return problem

    def conceal_within(self, result: dict[str, Any]) -> dict[str, Any]:
        """A result, in which a purchase may carry the error that it met, and a file its path."""
        if "file" in result:
            result = result | {"file": self._by_url(result["file"])}
        if "files" in result:
            result = result | {"files": [self._by_url(file) for file in result["files"]]}
        if problem := result.get("problem"):
            result = result | {"problem": self.conceal(problem)}
        if unfinished := result.get("unfinished_purchases"):
            result = result | {"unfinished_purchases": [self.conceal_within(entry) for entry in unfinished]}
        return result

    def _by_url(self, file: dict[str, Any]) -> dict[str, Any]:
        if "uri" not in file:
            return file
        site = (self.settings.http.public_url or "").removesuffix("/mcp")
        url = f"{site}{FILES_PATH}/{file['uri'].rpartition('/')[2]}"
        return {"url": url} | {key: value for key, value in file.items() if key != "path"}
