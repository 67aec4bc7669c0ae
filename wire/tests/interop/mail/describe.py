"""Prints what Python's email package makes of the mail on standard input."""

import email
import email.policy
import sys

sys.stdout.reconfigure(encoding="utf-8")
mail = email.message_from_bytes(sys.stdin.buffer.read(), policy=email.policy.strict)
body = mail.get_body(("plain",))
print("body", repr(body.get_content().replace("\r\n", "\n")) if body else None)
for part in mail.walk():
    print("part", part.get_content_type(), part.get_filename())
    if part.get_content_maintype() in ("image", "audio"):
        print("bytes", part.get_content().hex())
    for name, value in part.items():
        print(f"{name}: {value}")
        for defect in value.defects:
            print("defect", name, repr(defect))
