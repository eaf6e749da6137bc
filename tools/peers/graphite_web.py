"""Serves the index routes of Debian's graphite-web on a loopback port.

The tree is made of the names in the file `names` of the current folder, one on each line. Series
are tagged over HTTP. Nothing is rendered, so neither Cairo nor any sample is needed.
"""

import importlib
import logging
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any


def load(name: str) -> Any:
    """Imports a module that is found only at run time, and has no types."""
    return importlib.import_module(name)


def define(name: str, **members: object) -> None:
    sys.modules[name] = ModuleType(name)
    vars(sys.modules[name]).update(members)


def make_tree(root: Path) -> None:
    """Leaves are links to a few Whisper files, which saves a block of disk for each."""
    links_per_file = 30_000
    made = {root}
    with Path("names").open(encoding="utf-8") as names:
        for number, name in enumerate(names):
            original = f"original-{number // links_per_file}.wsp"
            if number % links_per_file == 0:
                load("whisper").create(original, [(60, 1440)])
            leaf = root / (name.rstrip("\n").replace(".", "/") + ".wsp")
            if leaf.parent not in made:
                leaf.parent.mkdir(parents=True, exist_ok=True)
                made.add(leaf.parent)
            os.link(original, leaf)


def main(port: int) -> None:
    storage = Path.cwd()
    (storage / "whisper").mkdir(exist_ok=True)
    make_tree(storage / "whisper")
    define(
        "peer_settings",
        SECRET_KEY="for a test on loopback",
        ALLOWED_HOSTS=["127.0.0.1", "localhost"],
        TIME_ZONE="UTC",
        STORAGE_DIR=str(storage),
        LOG_DIR=str(storage),
        # The default ends in a slash, with which a leading `**` cuts a letter off each folder.
        WHISPER_DIR=str(storage / "whisper"),
        CARBONLINK_HOSTS=[],
        FIND_TIMEOUT=600,
    )
    os.environ["GRAPHITE_SETTINGS_MODULE"] = "peer_settings"
    os.environ["DJANGO_SETTINGS_MODULE"] = "graphite.settings"
    settings = load("django.conf").settings
    settings.ROOT_URLCONF = "peer_urls"
    settings.DATABASES["default"]["NAME"] = "file:tags?mode=memory&cache=shared"
    application = load("django.core.wsgi").get_wsgi_application()
    urls = load("django.urls")
    routes = [
        urls.re_path(f"^{app}", urls.include(f"graphite.{app}.urls"))
        for app in ["metrics", "tags"]
    ]
    define("peer_urls", urlpatterns=routes)
    load("django.core.management").call_command("migrate", run_syncdb=True, verbosity=0)

    logging.getLogger("django.server").disabled = True
    http = load("django.core.servers.basehttp")
    # Otherwise each reply waits 40 ms for an acknowledgement of its headers.
    http.WSGIRequestHandler.disable_nagle_algorithm = True
    http.run("127.0.0.1", port, application, threading=True)


if __name__ == "__main__":
    main(int(sys.argv[1]))
