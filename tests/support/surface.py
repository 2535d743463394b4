"""Lists the public interface of whichever robust_ldp is imported, and compares two listings.

A listing has sections that map a name to its arguments, or to None if it takes none. To pin a
release, unpack it and run `PYTHONPATH=RELEASE/src python tests/support/surface.py`, which adds it
to released.json. So this file may use only what that release has.
"""

import inspect
import json
import re
import runpy
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import typer
from places import ROOT, STORED
from surface_results import ITEMS, ROWS, WORDS, collections, json_keys, survey_advice

import robust_ldp as rl
from robust_ldp.cli import app
from robust_ldp.server.client_js import SOURCES, joined_client
from robust_ldp.server.service import create_app

STATIC = SOURCES.parent
SOURCE_TREE = Path(rl.__file__).parents[2]
RELEASED = ROOT / "tests" / "released.json"
REQUIRED = "(required)"


def argument(kind, default=REQUIRED, position=None):
    return {"kind": kind, "position": position, "default": default}


# Python


def signature(function):
    arguments = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = REQUIRED if parameter.default is parameter.empty else repr(parameter.default)
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            stars = "*" if parameter.kind == parameter.VAR_POSITIONAL else "**"
            arguments[stars] = argument("any number", None)
        elif parameter.kind == parameter.KEYWORD_ONLY:
            arguments[parameter.name] = argument("keyword", default)
        elif parameter.kind == parameter.POSITIONAL_ONLY:
            arguments[parameter.name] = argument("positional", default, position)
        else:
            arguments[parameter.name] = argument("positional or keyword", default, position)
    return arguments


def constructor(kind):
    """None for a class that only the library can make, as it needs an underscore argument."""
    if issubclass(kind, Exception):
        return None
    arguments = signature(kind)
    if any(name[0] == "_" and arguments[name]["default"] == REQUIRED for name in arguments):
        return None
    return {name: arguments[name] for name in arguments if name[0] != "_"}


def members(name, instance):
    """Each member is read, so one that is there and fails does not pass for kept."""
    found, names = {}, set(dir(instance))
    if isinstance(instance, rl.baselines.Twin):
        # It hands on members of its protocol, which `dir` does not show.
        names |= {m for m in dir(instance.protocol) if m[0] != "_" and hasattr(instance, m)}
    for member in names:
        static = inspect.getattr_static(instance, member, None)
        if member in ("__len__", "__iter__", "__getitem__"):
            found[f"{name}.{member}"] = None
        elif not member.startswith("_"):
            try:
                value = getattr(instance, member)
            except rl.InputError:  # as a survey's `value`, which points to its questions
                continue
            is_method = inspect.ismethod(value) or isinstance(static, staticmethod)
            found[f"{name}.{member}"] = signature(value) if is_method else None
    return found


def protocols():
    """An instance of each protocol, with values that it takes."""
    baselines = rl.baselines
    histograms = ["GRR", "NRHST", "OLH", "OUE", "SUE", "Hadamard", "Subset"]
    histograms += ["CMS", "HCMS", "RAPPOR"]
    own = runpy.run_path(str(SOURCE_TREE / "examples" / "own_protocol.py"))["MyOUE"]
    return {
        "Histogram": (rl.Histogram(3, 1.0), ITEMS),
        "BinaryMean": (rl.BinaryMean(1.0), ITEMS > 0),
        **{name: (getattr(rl, name)(2, 1.0), ROWS) for name in ("LinfMean", "L1Mean", "L2Mean")},
        "Distribution": (rl.Distribution(0, 2, 1.0, 4), ITEMS),
        "baselines.SquareWave": (baselines.SquareWave(0, 2, 1.0, 4), ITEMS),
        "HistogramProtocol": (own(3, 1.0), ITEMS),
        "UniformityTest": (rl.UniformityTest(3, 1.0), ITEMS),
        "HeavyHitters": (rl.HeavyHitters(1, 4.0), WORDS),
        **{f"baselines.{name}": (getattr(baselines, name)(3, 1.0), ITEMS) for name in histograms},
        "baselines.Twin": (baselines.Twin(rl.LinfMean(2, 1.0)), ROWS),
        "baselines.Twin(UniformityTest)": (baselines.Twin(rl.UniformityTest(3, 1.0)), ITEMS),
        "baselines.Twin(HeavyHitters)": (baselines.Twin(rl.HeavyHitters(1, 4.0)), WORDS),
        "baselines.Matrix": (baselines.Matrix(np.eye(3) * 0.4 + 0.2), ITEMS),
    }


def instances(folder):
    """An object of each exported class, and each kind of result under the call that gives it."""
    histogram, views = rl.Histogram(3, 1.0), []

    def attack(view):
        views.append(view)
        return rl.Forgery()

    rl.play(histogram, ITEMS, attack, seed=0)
    outcome = rl.play(histogram, ITEMS, "universal", 0.3, seed=0)
    found = {
        "BlackBox": rl.BlackBox(int, list),
        "Campaign": rl.Campaign.create("binary", 1.0),
        "Client": rl.Client("https://collector.example", folder / "ledger.db"),
        "Estimate": outcome.estimate,
        "Forgery": rl.Forgery(),
        "InputError": rl.InputError(),
        "Reports": histogram.randomize(ITEMS),
        "View": views[0],
        "play()": outcome,
        "play().disguise": outcome.disguise,
        "audit()": rl.audit(ITEMS, protocols=["hst"], trials=1),
        "plan()": rl.plan(epsilon=1.0, corrupt=0.01, domain_size=3, users=10**5),
        "estimate()": rl.estimate(STORED / "binary.json", STORED / "binary.parquet"),
        **{f"estimate({name})": result for name, result in collections(folder).items()},
        **{f"{name}(questions)": result for name, result in survey_advice().items()},
    }
    for name, (protocol, values) in protocols().items():
        found[name] = protocol
        found[f"{name}.estimate()"] = protocol.estimate(protocol.randomize(values, rng=0))
    return found


def python():
    found = {}
    for prefix, module in (("", rl), ("baselines.", rl.baselines)):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                found[prefix + name] = constructor(value)
            else:
                found[prefix + name] = signature(value) if callable(value) else None
    with tempfile.TemporaryDirectory() as folder:
        for name, instance in instances(Path(folder)).items():
            found |= members(name, instance)
    # Python's own members of an exception vary with its version.
    inherited = {f"InputError.{member}" for member in dir(ValueError)}
    return {name: arguments for name, arguments in found.items() if name not in inherited}


# Commands and routes


def flags(command):
    arguments = {}
    positional = [p for p in command.params if p.param_type_name == "argument"]
    for parameter in command.params:
        default = REQUIRED if parameter.required else repr(parameter.default)
        repeats = ", repeated" if parameter.multiple or parameter.nargs == -1 else ""
        if parameter in positional:
            position = positional.index(parameter)
            arguments[parameter.name] = argument(f"argument{repeats}", default, position)
        else:
            kind = "switch" if parameter.is_flag else f"option{repeats}"
            for flag in parameter.opts + parameter.secondary_opts:
                arguments[flag] = argument(kind, default)
    return arguments


def commands():
    root = typer.main.get_command(app)
    helps = {
        flag: argument("switch", "False") for flag in root.context_settings["help_option_names"]
    }
    found = {f"robust-ldp {name}": flags(command) for name, command in root.commands.items()}
    for name, group in root.commands.items():
        inner = getattr(group, "commands", {})
        found |= {f"robust-ldp {name} {action}": flags(one) for action, one in inner.items()}
    return {"robust-ldp": flags(root) | helps, **found}


def routes():
    service = create_app(None, "key")
    described, found = service.openapi()["paths"], {}
    for route in service.routes:
        for method in sorted(route.methods):
            parameters = described.get(route.path, {}).get(method.lower(), {}).get("parameters", [])
            found[f"{method} {route.path}"] = {
                p["name"]: argument(
                    p["in"], REQUIRED if p["required"] else repr(p["schema"].get("default"))
                )
                for p in parameters
            }
    return found


# JavaScript


def javascript(page):
    """What the module exports in a browser, and the names that its type declarations give."""
    script = """async (source) => {
        const url = URL.createObjectURL(new Blob([source], { type: "text/javascript" }));
        const found = {};
        for (const [name, value] of Object.entries(await import(url))) {
            found[name] = value.length;
            const members = Object.getOwnPropertyDescriptors(value.prototype ?? {});
            for (const [member, { value: method }] of Object.entries(members)) {
                if (member !== "constructor") found[`${name}.${member}`] = method?.length ?? null;
            }
        }
        return found }"""
    found = {}
    for name, count in page.evaluate(script, joined_client()).items():
        needed = {f"argument {i}": argument("positional", position=i) for i in range(count or 0)}
        found[name] = None if count is None else needed
    for file in ("client.d.ts", "node.d.ts"):
        for line in (STATIC / file).read_text("utf-8").splitlines():
            if export := re.match(r"export \w+ (\w+)", line):
                owner = f"{file}: {export[1]}"
                found[owner] = None
            elif member := re.match(r"  (?:readonly |  (?=\w+\??\())?(\w+)\??[:(]", line):
                found[f"{owner}.{member[1]}"] = None
    return found


def package():
    """What each entry point of the JavaScript package exports in Node.js."""
    script = "console.log(JSON.stringify(Object.keys(await import(process.argv[1]))))"
    found = {}
    for entry in json.loads((SOURCE_TREE / "package.json").read_text("utf-8"))["exports"]:
        module = f"robust-ldp{entry[1:]}"
        command = ["node", "--input-type=module", "--eval", script, module]
        names = json.loads(subprocess.check_output(command, cwd=SOURCE_TREE))
        found |= dict.fromkeys(f"{module}: {name}" for name in names)
    return found


# Comparing

# A kind of argument, and the other kinds that take every call that it took.
WIDER = {
    "keyword": ["positional or keyword"],
    "positional": ["positional or keyword"],
    "option": ["option, repeated"],
    "argument": ["argument, repeated"],
}


def losses(released, today):
    """A sentence for each thing in a released section that a caller can no longer rely on."""
    found = []
    for name, arguments in released.items():
        if name not in today:
            found.append(f"{name} is gone")
        elif arguments is not None and today[name] is None:
            found.append(f"{name} can no longer be called")
        elif arguments is not None:
            found += [f"{name}: {change}" for change in changes(arguments, today[name])]
    return found


def changes(released, today):
    for name, old in released.items():
        if (new := today.get(name)) is None:
            yield f"{name} is gone"
            continue
        if new["kind"] not in [old["kind"], *WIDER.get(old["kind"], [])]:
            yield f"{name} was {old['kind']}, and is {new['kind']}"
        elif old["position"] not in (None, new["position"]):
            yield f"{name} moved from {old['position']} to {new['position']}"
        if old["default"] not in (REQUIRED, new["default"]):
            yield f"{name} had the default {old['default']}, and has {new['default']}"
    for name, new in today.items():
        if name not in released and new["default"] == REQUIRED:
            yield f"{name} is new and required"


SECTIONS = {"python": python, "commands": commands, "routes": routes, "json": json_keys}


# The manual shows these as arguments or keys, and the package's own members happen to share them.
NAMESAKES = {"answers", "bounds", "cases", "certificate", "choices", "first", "linear", "metric"}
NAMESAKES |= {"norm", "question", "settings", "truth", "others", "blind", "adaptive", "data"}


def is_documented(name, manual):
    """A member that the manual never shows as code is the package's own."""
    member = name.rpartition(".")[2]
    return member.startswith("__") or (member in manual and member not in NAMESAKES)


def words_shown_as_code():
    pages = [SOURCE_TREE / "README.md", *(SOURCE_TREE / "docs").glob("*.md")]
    skipped = ("architecture.md", "commands.md", "paper.md")
    text = "".join(page.read_text("utf-8") for page in pages if page.name not in skipped)
    code = re.findall(r"^```python\n.*?^```|(?<!`)`[^`\n]+`", text, re.DOTALL | re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(code)))


if __name__ == "__main__":
    from browsers import QUIET, chromium
    from playwright.sync_api import sync_playwright

    listing = {name: section() for name, section in SECTIONS.items()}
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        listing["javascript"] = javascript(browser.new_page())
    listing["package"] = package()
    manual = words_shown_as_code()
    earlier, blocks = json.loads(RELEASED.read_text("utf-8")), []
    for title, section in listing.items():
        kept = earlier.get(title, {})
        assert losses(kept, section) == []
        if title == "python":
            section = {n: a for n, a in section.items() if n in kept or is_documented(n, manual)}
        lines = [f"  {json.dumps(name)}: {json.dumps(section[name])}" for name in sorted(section)]
        blocks.append(f'"{title}": {{\n' + ",\n".join(lines) + "\n}")
    RELEASED.write_text("{\n" + ",\n".join(blocks) + "\n}\n", "utf-8")
