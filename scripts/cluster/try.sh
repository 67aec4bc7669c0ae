# shellcheck shell=bash disable=SC2154 # root and dir are set by cluster.sh
# Two mmsc processes per role on the services in $dir.

MMSC=$(realpath -m "${MMSC_BINARY:-${CARGO_TARGET_DIR:-$root/target}/release/mmsc}")
readonly MMSC

build_mmsc() {
    [[ -n ${MMSC_BINARY:-} ]] ||
        cargo build --locked --release --manifest-path "$root/Cargo.toml" --workspace --bins
    [[ -f $MMSC && -x $MMSC ]] || fail "$MMSC is not a program"
}

# mmsc_address SLOT: admin listeners have slots 0 to 5, MM7 has 6 and 7, MM1 has 8 and 9,
# the SMSC has 10 and the VASP's callback 11.
mmsc_address() {
    echo "127.0.0.1:$(($(port mmsc) + $1))"
}

write_mmsc_configuration() {
    cat >"$dir/mmsc.toml" <<END
[server]
country_code = "44"
secret = "$(openssl rand -hex 32)"

[admin]
token = "try"

[mm1]
public_url = "http://$(mmsc_address 8)"
trusted_gateways = ["127.0.0.0/8"]

[reports]
max_reconnect_delay = "2s"

[[vasp]]
id = "acme"
password = "secret"
short_codes = ["12345"]
callback_url = "http://$(mmsc_address 11)/mm7"

[[link]]
name = "smsc"
kind = "smpp"
address = "$(mmsc_address 10)"
system_id = "mmsc"
max_reconnect_delay = "2s"
password = "secret"

[[route]]
prefix = "+447700"
link = "smsc"

[cluster]
kafka = "$MMSC_TEST_KAFKA"
postgres = "$MMSC_TEST_POSTGRES"
content = "$MMSC_TEST_CONTENT"
END
}

start_mmsc() {
    local role copy slot=0 name
    write_mmsc_configuration
    for role in ingress router dispatcher; do
        for copy in 0 1; do
            name=$role-$((copy + 1))
            launch "$name" env MMSC_LISTEN__ADMIN="$(mmsc_address $slot)" \
                MMSC_LISTEN__MM7="$(mmsc_address $((6 + copy)))" \
                MMSC_LISTEN__MM1="$(mmsc_address $((8 + copy)))" \
                "$MMSC" serve --config "$dir/mmsc.toml" --role "$role"
            await "$name" curl --fail --noproxy '*' --max-time 5 "http://$(mmsc_address $slot)/readyz"
            slot=$((slot + 1))
        done
    done
}

explain_mmsc() {
    cat <<END
Two processes per role are running. Their configuration and logs are in $dir.
They send notifications to an SMSC at $(mmsc_address 10), and keep them while there is none.

mmsc-loadtest can play that SMSC, the handsets and a VASP, and audit a campaign. It takes any
other message for a fault, so run it before you submit your own:

$(printf %q "${MMSC%/*}/mmsc-loadtest") cycle --recipients 10000 --no-floor --mm7-url http://$(mmsc_address 6)/mm7 --mm1-url http://$(mmsc_address 9)/mms --smsc-listen $(mmsc_address 10) --callback-listen $(mmsc_address 11)

Submit picture.jpg at $(mmsc_address 6) or $(mmsc_address 7):

echo '<Envelope><Header><TransactionID>'"\$(date +%s)"'</TransactionID></Header><Body><SubmitReq><MM7Version>6.8.0</MM7Version><Recipients><To><Number>+447700900123</Number></To></Recipients></SubmitReq></Body></Envelope>' | curl -u acme:secret -H 'Content-Type: multipart/related' -F 'envelope=<-;type=text/xml' -F 'picture=@picture.jpg;type=image/jpeg' http://$(mmsc_address 6)/mm7

Follow the message:

curl -H 'Authorization: Bearer try' http://$(mmsc_address 0)/api/v1/messages/MESSAGE_ID

Stop everything and delete its data:

MMSC_SERVICES_DIR=$(printf %q "$dir") $0 down
END
}
