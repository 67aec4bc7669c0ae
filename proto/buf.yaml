# For scripts/check-compatibility.sh. Stored records and events depend on the wire format alone.
version: v2
modules:
  - path: schema
breaking:
  use: [WIRE]
