#!/usr/bin/env bash
# Usage: make-certificates.sh [FOLDER]
# Writes ca.pem, cluster.pem and cluster.key, valid for a year. Whoever holds cluster.key can run code on the cluster.
set -euo pipefail
umask 077

folder=${1:-$(dirname "$0")/certificates}
[ -d "$folder" ] || { mkdir -p "$folder" && echo '*' > "$folder/.gitignore"; }
cd "$folder"
if [ -e cluster.key ]; then
    echo "$PWD already holds a key. Remove it first, or name another folder." >&2
    exit 2
fi

new_key=(-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes)
openssl req -x509 "${new_key[@]}" -days 365 -subj "/CN=svito authority" -keyout ca.key -out ca.pem
openssl req "${new_key[@]}" -subj "/CN=svito cluster" -keyout cluster.key -out cluster.csr
openssl x509 -req -in cluster.csr -CA ca.pem -CAkey ca.key -set_serial 1 -days 365 -out cluster.pem

# Without the authority's key, nobody can sign another certificate that the cluster accepts.
rm ca.key cluster.csr
echo "Wrote ca.pem, cluster.pem and cluster.key to $PWD"
