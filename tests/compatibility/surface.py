"""Everything that users may rely on, as sets of one-line facts. A later version may add facts, and lose none."""

from pathlib import Path

from tests.compatibility import declared
from tests.compatibility.tour import take_tour

RELEASES = Path(__file__).with_name("releases")


def record(folder):
    tour = take_tour(folder)
    facts = dict(tour.facts) | {
        "error codes": declared.error_codes(),
        "commands": declared.commands(),
        "settings": declared.settings(),
        "exports": declared.exports(),
        "sandbox controls": declared.sandbox_controls(),
    }
    return {"tools": tour.tools, "facts": {section: sorted(facts[section]) for section in sorted(facts)}}


def breaks(release, now):
    """Each thing that a program written against the release could miss in the surface `now`."""
    for section, facts in release["facts"].items():
        yield from (f"{section}: {fact}" for fact in sorted(set(facts) - set(now["facts"].get(section, ()))))
    for name, schema in release["tools"].items():
        yield from narrowed(schema, now["tools"][name], name) if name in now["tools"] else [f"{name} is gone"]


def narrowed(old, new, path):
    """Each way in which the new schema could refuse, or read differently, what the old one accepted."""
    for keyword in ("type", "enum"):
        if keyword in new and not (keyword in old and _as_set(old[keyword]) <= _as_set(new[keyword])):
            yield f"{path}: {keyword} is now {new[keyword]}"
    for keyword, bound in new.items():
        is_floor = keyword.lower().startswith(("min", "exclusivemin"))
        if is_floor or keyword.lower().startswith(("max", "exclusivemax")):
            if keyword not in old or (bound > old[keyword] if is_floor else bound < old[keyword]):
                yield f"{path}: {keyword} is now {bound}"
        elif keyword in ("pattern", "const", "format", "anyOf", "oneOf", "allOf") and bound != old.get(keyword):
            yield f"{path}: {keyword} is now {bound}"
    if new.get("additionalProperties") is False and old.get("additionalProperties") is not False:
        yield f"{path}: other keys are now refused"
    if "default" in old and new.get("default") != old["default"]:
        yield f"{path}: the default is now {new.get('default')}"
    yield from (
        f"{path}.{name} is now required" for name in set(new.get("required", ())) - set(old.get("required", ()))
    )
    for name, schema in old.get("properties", {}).items():
        if name in new.get("properties", {}):
            yield from narrowed(schema, new["properties"][name], f"{path}.{name}")
        else:
            yield f"{path}.{name} is gone"
    if "items" in new:
        yield from narrowed(old.get("items", {}), new["items"], f"{path}[]")


def _as_set(value):
    return set(value) if isinstance(value, list) else {value}
