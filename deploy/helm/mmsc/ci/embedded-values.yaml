# One pod with one VASP and one SMSC.
config:
  server: {country_code: "44", domain: mms.example.net}
  admin: {token_file: secrets/admin-token}
  mm1: {public_url: "http://mms.example.net", trusted_gateways: [192.0.2.0/24]}
  limits: {recipients: 1000000, content_size: 2 MiB}
  charging: {dir: /var/lib/mmsc/charging}
  vasp:
    - id: acme
      password_file: secrets/acme-password
      short_codes: ["12345"]
      callback_url: https://mm7.acme.example/reports?from=mmsc&format=mm7
      callback_headers: {X-Carrier: 'The "Example" carrier', Authorization_file: secrets/acme-callback}
      show_all_recipients: false
  link:
    - {name: smsc, kind: smpp, address: "smsc.example.net:2775", system_id: mmsc, password_file: secrets/smsc-password, rate: 500}
  route:
    - {prefix: "+447700", link: smsc}

secrets:
  admin-token: example-admin-token
  acme-password: example-acme-password
  acme-callback: Bearer example-callback-token
  smsc-password: ex-smsc
