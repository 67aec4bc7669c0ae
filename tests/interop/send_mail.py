"""Sends a mail file with smtplib, and prints as JSON what the email package reads in it.

Arguments: the file, the server's port on loopback, and two recipients. The first gets the
file's own line endings, and the second gets CRLF.
"""

import email
import email.policy
import html.parser
import json
import re
import smtplib
import sys


class Words(html.parser.HTMLParser):
    """The words that a page shows."""

    def __init__(self):
        super().__init__()
        self.words = []
        self.is_unseen = False

    def handle_starttag(self, tag, attrs):
        self.is_unseen = tag in ("script", "style", "title")

    def handle_endtag(self, tag):
        self.is_unseen = False

    def handle_data(self, data):
        if not self.is_unseen:
            self.words += data.split()


def text_of(part):
    """Like mail programs, takes text with no charset for Windows-1252 and not for ASCII."""
    return part.get_payload(decode=True).decode(part.get_content_charset("cp1252"))


def read(text):
    mail = email.message_from_bytes(text, policy=email.policy.default)
    parts = list(mail.walk())
    texts = [text_of(part) for part in parts if part.get_content_type() == "text/plain"]
    texts = [text for text in texts if text.strip()]
    page = Words()
    for part in parts:
        if not texts and part.get_content_type() == "text/html":
            page.feed(text_of(part))
    pictures = [part for part in parts if part.get_content_maintype() == "image"]
    return {
        "subject": str(mail["subject"] or "").strip(),
        "texts": texts,
        "words": page.words,
        "pictures": [list(part.get_content()) for part in pictures],
    }


path, port, *recipients = sys.argv[1:]
with open(path, "rb") as file:
    raw = file.read()
forms = [raw, re.sub(rb"\r?\n", b"\r\n", raw)]
forms = [form if form.endswith(b"\r\n") else form + b"\r\n" for form in forms]
with smtplib.SMTP("127.0.0.1", int(port), "client.example", timeout=60) as client:
    for recipient, form in zip(recipients, forms):
        client.sendmail("ann@example.org", [recipient], form, ["BODY=8BITMIME"])
json.dump([read(form) for form in forms], sys.stdout)
