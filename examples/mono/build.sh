#!/bin/sh
# Builds Borrow.exe in the current directory. Needs Debian's mono-devel, curl and openssl.
set -eu

generate() {
  curl -sSf --cacert "$SSL_CERT_FILE" -o "$1.wsdl" "$GRIDSHARE_SERVER/wsrf/services/$1?basicWsdl"
  wsdl -nologo -namespace:"$2" -out:"$1.cs" "$1.wsdl"
}
generate GroupManagerService Factory
generate DynamicGroupService Group
mcs -r:System.Web.Services -out:Borrow.exe "$(dirname "$0")/Borrow.cs" GroupManagerService.cs DynamicGroupService.cs

# Mono keeps its own trusted CAs. Make this the only one in a store of this directory, for XDG_CONFIG_HOME=$PWD.
XDG_CONFIG_HOME=$PWD cert-sync --quiet --user "$SSL_CERT_FILE"
