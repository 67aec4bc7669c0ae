#!/bin/sh
# Prepares SeaweedFS. Compose runs it again until it succeeds.
set -eu

bucket() {
    curl --silent --show-error --fail --max-time 10 --aws-sigv4 aws:amz:us-east-1:s3 \
        --user "mmsc:$S3_PASSWORD" --header 'x-amz-content-sha256: UNSIGNED-PAYLOAD' \
        "$@" http://s3:8333/mmsc
}

# It syncs a write only where it is told to.
curl --silent --show-error --fail --max-time 10 --request PUT \
    --header 'Content-Type: application/json' \
    --data '{"locations": [{"locationPrefix": "/buckets/", "fsync": true}]}' \
    http://s3:8888/etc/seaweedfs/filer.conf
bucket --head || bucket --request PUT
