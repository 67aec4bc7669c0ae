"""Writes an M-Send.req made by python-messaging: send_request.py VERSION TO > PDU"""

import sys

from messaging.mms.message import DataPart, MMSMessage, MMSMessagePage

version, to = sys.argv[1:]
message = MMSMessage()
message.headers.update({"MMS-Version": version, "To": to, "Subject": "From Python"})
picture = DataPart()
# The library takes bytes as the characters of a string.
picture.set_data("".join(map(chr, range(256))), "image/x-example")
picture.headers["Content-Location"] = "picture"
page = MMSMessagePage()
page.add_text("Hello from Python")
page.image = (picture, 0, 0)
message.add_page(page)
sys.stdout.buffer.write(bytes(message.encode()))
