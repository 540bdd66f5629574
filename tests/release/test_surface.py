"""A program written against the release keeps working. `record.py` made the records."""

import json
from pathlib import Path

import pytest

from tests.release import surface

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())
ROOT = Path(__file__).parents[2]
#: Names and flags that changed on purpose. CHANGELOG.md gives the upgrade step of each.
CHANGED = {
    "fit --regular",
    "jaxdih.fitting.fit",
}
for section in ("names", "flags"):
    RELEASED[section] = {k: v for k, v in RELEASED[section].items() if k not in CHANGED}


def breaks(old, new):
    """Yield each way in which a call that suited the arguments `old` fails or differs for `new`."""
    now = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(new)}
    for place, (name, kind, *default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = now.pop(name)
        if kind != "keyword_only" and (new_place, new_kind) != (place, kind):
            yield f"{name} has another place or kind"
        if default and new_default != default:
            yield f"{name} has another default"
    for name, (_, kind, default) in now.items():
        if not default and not kind.startswith("var_"):
            yield f"{name} is new and has no default"


@pytest.mark.parametrize(
    ("function", "count"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: 0, 0),
        (lambda a=0, b=1, c=2: 0, 0),
        (lambda a, d=0, b=1, *, c=2: 0, 1),
        (lambda a, *, b=1, c=2: 0, 1),
        (lambda a, b=0, *, c=2: 0, 1),
        (lambda a, b=1, *, d: 0, 2),
    ],
)
def test_what_counts_as_a_break(function, count):
    old = surface.arguments(lambda a, b=1, *, c=2: 0)
    assert len(list(breaks(old, surface.arguments(function)))) == count


def test_released_names_take_the_released_arguments():
    pytest.importorskip("openmm")  # one of the modules needs it
    now = surface.names()
    assert not RELEASED["names"].keys() - now.keys()
    calls = {name: old for name, old in RELEASED["names"].items() if old is not None}
    assert not [(name, why) for name, old in calls.items() for why in breaks(old, now[name])]


def test_released_flags_take_the_released_values():
    now, old_commands = surface.flags(), {flag.split()[0] for flag in RELEASED["flags"]}
    for flag, old in RELEASED["flags"].items():
        new = now.pop(flag)
        assert new["nargs"] == old["nargs"] or flag[-1].isdigit(), flag
        assert new["default"] == old["default"], flag
        assert new["required"] <= old["required"], flag
        assert new["choices"] is None or set(old["choices"] or ["anything"]) <= {*new["choices"]}
    assert not [f for f, new in now.items() if new["required"] and f.split()[0] in old_commands]


@pytest.mark.slow
@pytest.mark.parametrize("command", RELEASED["keys"])
def test_released_json_keys_remain(command, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert set(RELEASED["keys"][command]) <= set(surface.json_keys(command))
