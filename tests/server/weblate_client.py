"""Runs Weblate's own machinery classes against one URL, and prints what they got as JSON.

This runs in Weblate's environment, with no database: python weblate_client.py URL KEY SCRATCH_FOLDER
"""

import json
import sys
from types import SimpleNamespace
from unittest.mock import MagicMock
from urllib.parse import urlsplit

import django
from django.conf import settings
from weblate import settings_example

url, key, folder = sys.argv[1:]
assert urlsplit(url).hostname == "127.0.0.1"

# These draw fonts and read screenshots. They need C libraries, and no machinery uses them.
for name in ("cairo", "gi", "gi.repository", "tesserocr"):
    sys.modules[name] = MagicMock()

example = {name: value for name, value in vars(settings_example).items() if name.isupper()}
own = {
    "SECRET_KEY": "only for this test",
    "DATA_DIR": folder,
    "CACHE_DIR": folder,
    "SITE_DOMAIN": "localhost",
    "DATABASES": {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
    "CACHES": {"default": {"BACKEND": "django.core.cache.backends.locmem.LocMemCache"}},
    "LOGGING": {},
}
settings.configure(**example | own)
django.setup()

from weblate.checks.flags import Flags  # noqa: E402
from weblate.machinery.apertium import ApertiumAPYTranslation  # noqa: E402
from weblate.machinery.libretranslate import LibreTranslateTranslation  # noqa: E402


def unit_of(text):
    return SimpleNamespace(all_flags=Flags("python-format"), source=text, get_source_plurals=lambda: [text])


def results(kind, fields):
    """Fills in the service's form, as its administrator would, and then asks for suggestions."""
    form = kind.settings_form(kind, data=fields)
    if not form.is_valid():
        return {"errors": form.errors.get_json_data()}
    service = kind(form.serialize_form())
    assert urlsplit(service.get_api_url("translate")).port == urlsplit(url).port
    languages = service.get_languages(SimpleNamespace(code="fr_CA"), SimpleNamespace(code="en"))
    texts = ["Le chien dort.", "Le chat de %(name)s mange."]
    found = service._translate(*languages, [(text, unit_of(text)) for text in texts])
    return {"translations": [found[text][0]["text"] for text in texts]}


with_password = url.replace("://", f"://weblate:{key}@")
answers = {
    "libretranslate": results(LibreTranslateTranslation, {"url": url, "key": key}),
    "apy": results(ApertiumAPYTranslation, {"url": with_password}),
    "wrong key": results(LibreTranslateTranslation, {"url": url, "key": "wrong"}),
}
print(json.dumps(answers))
