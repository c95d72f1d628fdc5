import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest


class Page(HTMLParser):
    """A report as a browser would take it: its tags, its text, and the text in its pictures."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.pictures, self._parts = [], [], [], []
        self.feed(html)
        self.text = " ".join(" ".join(self._parts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]
        if tag == "img":
            root = ElementTree.fromstring(base64.b64decode(dict(attrs)["src"].partition(",")[2]))
            self.pictures.append([each.text for each in root.iterfind(".//{*}text")])

    def handle_data(self, data):
        if self.tags[-1:] != ["style"]:
            self._parts.append(data)


@pytest.fixture
def parsed():
    return Page
