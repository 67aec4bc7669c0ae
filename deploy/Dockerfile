# From the project's root: docker build --file deploy/Dockerfile --tag mmsc:0.1.0 .

# This image has the C compiler, make and Perl that librdkafka and OpenSSL are built with.
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --locked --release --package mmsc --bin mmsc \
    && install -D --strip target/release/mmsc /image/mmsc \
    && mkdir -p /image/state/charging

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /image/mmsc /usr/local/bin/
# A new named volume takes its owner from the folder that it covers.
COPY --from=build --chown=10001:10001 /image/state /var/lib/mmsc
# The OpenSSL inside librdkafka does not know where Debian keeps certificates.
ENV SSL_CERT_FILE=/etc/ssl/certs/ca-certificates.crt
USER 10001:10001
WORKDIR /var/lib/mmsc
EXPOSE 8007 8001 2525 9090
ENTRYPOINT ["mmsc"]
CMD ["serve", "--config", "/etc/mmsc/mmsc.toml"]
