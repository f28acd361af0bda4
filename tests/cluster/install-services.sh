#!/usr/bin/env bash
# Installs what the cluster tests start, on Debian or Ubuntu. The tests run their own copies with their own keys.
set -euo pipefail

if [ "$(id -u)" -ne 0 ]; then
    echo "The cluster tests make network namespaces and run SLURM, so they need root. Use a throwaway machine." >&2
    exit 2
fi

missing=()
for package in iproute2 munge openssh-client openssh-server openssl slurm-wlm; do
    dpkg-query --show --showformat '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
[ ${#missing[@]} -eq 0 ] && exit 0

# Debian starts a service as it installs it, on every interface, unless this policy forbids it.
if [ ! -e /usr/sbin/policy-rc.d ]; then
    trap 'rm /usr/sbin/policy-rc.d' EXIT
    printf '#!/bin/sh\nexit 101\n' > /usr/sbin/policy-rc.d
    chmod +x /usr/sbin/policy-rc.d
fi
apt-get update --quiet
DEBIAN_FRONTEND=noninteractive apt-get install --quiet --yes --no-install-recommends "${missing[@]}"
