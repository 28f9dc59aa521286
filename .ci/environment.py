"""Bring a virtual environment up to date: environment.py FOLDER [EXTRA]...

It is built afresh when pyproject.toml or the interpreter has changed. Any Python can parse this
file, so that an old one gets a message and not a syntax error.
"""

import hashlib
import json
import os
import subprocess
import sys

RECORD = "copuladask-environment.json"


def require_new_python():
    found = sys.version_info[:2]
    if found < (3, 11):
        sys.exit(
            "copuladask needs Python 3.11 or later, and " + sys.executable + " is "
            + ".".join(map(str, found)) + ". Name a newer one: make PYTHON=python3.12 ..."
        )  # fmt: skip


def recipe():
    with open("pyproject.toml", "rb") as file:
        digest = hashlib.sha256(file.read()).hexdigest()
    # The folder counts because an environment can't be moved.
    return [digest, sys.base_prefix, sys.version, os.getcwd()]


def read_record(folder):
    try:
        with open(os.path.join(folder, RECORD)) as file:
            return json.load(file)
    except (OSError, ValueError):
        return {}


def write_record(folder, extras):
    with open(os.path.join(folder, RECORD), "w") as file:
        json.dump({"recipe": recipe(), "extras": extras}, file)


def create(folder):
    import venv
    from importlib.util import find_spec

    if os.path.isdir(folder) and os.listdir(folder) and RECORD not in os.listdir(folder):
        sys.exit(
            folder + " was not made by this Makefile, and is left as it is. "
            "Remove it, or name another folder: make VENV=.venv-make ..."
        )
    if not find_spec("ensurepip"):
        sys.exit("This Python can't make environments. On Debian or Ubuntu, install python3-venv.")
    venv.create(folder, clear=True, symlinks=True)
    # Claim the folder at once, so that an interrupted build can be cleared.
    write_record(folder, None)
    subprocess.check_call([python_of(folder), "-m", "ensurepip"], stdout=subprocess.DEVNULL)


def python_of(folder):
    return os.path.join(folder, "bin", "python")


def install(folder, extras):
    python = python_of(folder)
    package = ["--editable", ".[" + ",".join(extras) + "]" if extras else "."]
    pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    uv = [python, "-m", "uv", "pip", "install", "--quiet", "--python", python]
    # uv is several times as fast, but ignores pip's settings, such as a site's own mirror.
    if not has_own_index(python) and succeeds(pip, ["uv"]) and succeeds(uv, package):
        return
    if not succeeds(pip, package):
        sys.exit("The installation failed; pip's reason is above.")


def has_own_index(python):
    settings = subprocess.check_output([python, "-m", "pip", "config", "list"], text=True)
    return ".index-url=" in settings or ".no-index=" in settings


def succeeds(command, arguments):
    return subprocess.call(command + arguments) == 0


def main(folder, *wanted):
    require_new_python()
    record = read_record(folder)
    extras = record.get("extras") if record.get("recipe") == recipe() else None
    if extras is not None and set(wanted) <= set(extras):
        return
    print("Installing copuladask and what it needs into " + folder)
    sys.stdout.flush()
    if extras is None:
        create(folder)
    extras = sorted(set(wanted).union(extras or ()))
    install(folder, extras)
    write_record(folder, extras)


if __name__ == "__main__":
    main(*sys.argv[1:])
